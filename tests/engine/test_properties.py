import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import atp
from atp.core.spans import merged, spans_of
from atp.engine.streams import front_end_for, stream_rows
from atp.evaluation import check_stream, evaluate, simulate_drive
from atp.evaluation.replay.stored_rows import replay_rows
from atp.predictor import engine_of
from helpers.drives import PRESETS, by_hand, fitted, in_full, later_part, marks, small_drive

EXTRAS = [{}, {"with_clock": True, "refractory": 1.0, "max_warning": 0.3, "max_false_alarms": 200}]


@pytest.mark.parametrize("check", ["chunks", "causality", "bad_signal", "resume"])
@pytest.mark.parametrize("extras", EXTRAS)
@pytest.mark.parametrize("preset", PRESETS)
def test_predictor_passes_the_stream_checks(preset, extras, check):
    check_stream(lambda: fitted(preset, **extras), later_part(), checks=[check], seed=len(extras))


class Faulty:
    """Gives each second's mean, with one fault of choice."""

    def __init__(self, fault):
        self.fault, self.seen = fault, np.empty(0)

    def push(self, chunk):
        done = len(self.seen) // 128
        self.seen = np.concatenate((self.seen, chunk[0]))
        extra = {"chunks": chunk.shape[1], "causality": np.sum(self.seen)}.get(self.fault, 0)
        return [
            atp.Decision(i + 1.0, "start", sum(self.seen[i * 128 :][:128]) + extra, 0, False)
            for i in range(done, len(self.seen) // 128)
        ]

    def save(self, path):
        pass

    @classmethod
    def load(cls, path):
        return cls("resume")


@pytest.mark.parametrize("fault", ["chunks", "causality", "bad_signal", "resume"])
def test_each_check_catches_its_fault(fault):
    with pytest.raises(AssertionError):
        check_stream(lambda: Faulty(fault), later_part(), checks=[fault])


@pytest.mark.parametrize("preset", PRESETS)
def test_evaluate_equals_push_and_mark_by_hand(preset):
    drive = small_drive()
    predictor = atp.Predictor(preset).fit(drive.crop(0, 210))
    decisions = by_hand(predictor, drive.crop(210))
    for result in evaluate(drive, preset=preset):
        own, trace = [d for d in decisions if d.target == result.target], result._detail.trace
        assert len(own) > 100
        np.testing.assert_array_equal(trace.times, [d.time + 210 for d in own])
        np.testing.assert_array_equal(trace.scores, [d.score for d in own])
        np.testing.assert_array_equal(trace.thresholds, [d.threshold for d in own])
        np.testing.assert_array_equal(trace.alarms, [d.alarm for d in own])


@pytest.mark.parametrize("extras", EXTRAS)
@pytest.mark.parametrize("preset", PRESETS)
def test_the_batch_route_equals_push_and_mark(preset, extras):
    test, model = later_part(), engine_of(fitted(preset, **extras)).model
    expected = by_hand(fitted(preset, **extras), test)
    for target, learner in model.learners.items():
        stream = {0: learner.settings.extractor(model.montage, test.sfreq, model.features[target])}
        _, times, rows = zip(
            *stream_rows(
                test, front_end_for(model.montage, model.options, test.channels, test.sfreq), stream
            ),
            strict=True,
        )
        spans = spans_of(merged(test.events), target, test.duration)
        runs = replay_rows(learner, spans, np.concatenate(times), np.concatenate(rows))
        made = in_full(d for run in runs for d in run.each())
        assert made == in_full(d for d in expected if d.target == target)


@pytest.mark.parametrize("delay", [0.3, 4.0, 29.0, lambda kind: 4.0 * (kind == "start")])
@pytest.mark.parametrize("extras", EXTRAS)
@pytest.mark.parametrize("preset", PRESETS)
def test_late_marks_teach_the_same(preset, extras, delay):
    on_time, late = fitted(preset, **extras), fitted(preset, **extras)
    test, more = later_part(), small_drive(1).crop(0, 60).data
    by_hand(on_time, test)
    by_hand(late, test, delay)
    after = on_time.push(more)
    assert in_full(late.push(more)) == in_full(after)
    assert after != fitted(preset, **extras).push(np.hstack([test.data, more]))[-len(after) :]
    assert late.expected_lead("start") == on_time.expected_lead("start")


@pytest.mark.parametrize("preset", PRESETS)
def test_targets_switch_on_the_marks(preset):
    test = later_part()
    edges = [time for _, time in marks(test)]
    decisions = by_hand(fitted(preset), test)
    assert [d.time for d in decisions] == sorted(d.time for d in decisions)
    for decision in decisions:
        assert decision.target == ("start", "end")[np.searchsorted(edges, decision.time) % 2]
        assert decision.alarm == (decision.score > decision.threshold)
    assert len({d.threshold for d in decisions}) > 2


def test_the_number_of_threads_changes_no_bit():
    drive, runs = simulate_drive(240, sfreq=128), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            predictor = atp.Predictor(target="start").fit(drive.crop(0, 150))
            runs.append(in_full(predictor.run(drive.crop(150))))
    assert runs[0] == runs[1]
