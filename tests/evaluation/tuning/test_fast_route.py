"""Shared rows and batch folds must give what `push` and `mark` would have given."""

from itertools import pairwise

import numpy as np
import pytest

import atp
from atp.core.spans import merged, spans_of
from atp.engine.options import Options
from atp.engine.streams import front_end_for, stream_rows
from atp.evaluation import score_alarms, tune
from atp.evaluation.replay import stored_rows
from atp.evaluation.replay.stored_rows import FeatureStore, ScreenedRecording
from atp.evaluation.tuning import search
from atp.evaluation.tuning.search import fold_edges
from atp.features.paper.trends import SeriesStream
from helpers.drives import marks, small_drive

GRIDS = {
    "paper": {"trend_window": [1, 2], "trend_step": [0.1, 0.3], "horizon": [0.4, 0.8]},
    "default": {"window": [0.3, 0.5], "horizon": [0.4, 0.8], "refractory": [0, 1]},
}


def damaged(drive):
    data = drive.data.copy()
    for start in (3001, 20_011, 20_400, 41_003):
        data[:, start : start + 37] = np.nan
    return atp.Recording(data, drive.sfreq, drive.channels, drive.events)


def live_alarms(drive, target, spans, edges, **settings):
    """For each fold, fit on all before it, and stream the drive with that fold's marks alone."""
    alarms = []
    for first, stop in pairwise(edges):
        begin, end = spans[first].start, spans[stop - 1].stop
        predictor = atp.Predictor(target=target, **settings).fit(drive.crop(0, begin))
        for kind, time in marks(drive):
            if begin - 1e-6 <= time <= end:
                predictor.mark(kind, time)
        decisions = predictor.push(drive.data[:, : int(end * drive.sfreq)])
        alarms += [each.time for each in decisions if each.alarm and each.time > begin]
    return alarms


@pytest.mark.slow
@pytest.mark.parametrize("target", ["start", "end"])
@pytest.mark.parametrize("preset", GRIDS)
def test_every_trial_scores_as_push_and_mark_do(preset, target):
    drive, fixed = small_drive(strength=0.4), {"preset": preset, "min_span": 2.0}
    trials = search.search(drive, {**fixed, "target": target}, {target: GRIDS[preset]})[target]
    spans = spans_of(merged(drive.events), target, drive.duration)
    edges = fold_edges(spans, Options.from_keywords(fixed).targets[target], target)
    assert len(edges) == 4 and len({trial.accuracy for trial in trials}) > 2
    for trial in trials:
        alarms = live_alarms(drive, target, spans, edges, **fixed, **trial.values)
        scoring = {"horizon": trial.horizon, "min_span": 2.0, "test_start": spans[edges[0]].start}
        live = score_alarms(alarms, drive.events, drive.duration, target=target, **scoring)
        for name in ("events", "sensitivity", "specificity", "lead_mean", "false_alarms_per_hour"):
            assert getattr(trial, name) == getattr(live, name), (name, trial.values)


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("prepare", [lambda drive: drive, damaged], ids=["clean", "damaged"])
def test_shared_rows_are_the_streamed_rows(prepare, on_disk, monkeypatch):
    if on_disk:
        monkeypatch.setattr(stored_rows, "_MAX_BYTES_IN_MEMORY", 0)
    drive, options = prepare(small_drive()), Options.from_keywords({"preset": "paper"})
    signal = ScreenedRecording.for_training(drive, options)
    spans = spans_of(merged(drive.events), "start", drive.duration)
    shared = FeatureStore(signal, spans)
    for band, window, step in [(8, 1, 0.1), (8, 1, 0.3), (8, 3, 0.2), (2, 3, 0.2), (2, 1, 0.1)]:
        values = {"band": [band, 30], "trend_window": window, "trend_step": step}
        settings = type(options.targets["start"]).for_target("start", values)
        extractors = {"all": settings.extractor(signal.montage, drive.sfreq)}
        _, times, rows = zip(
            *stream_rows(
                drive,
                front_end_for(signal.montage, options, drive.channels, drive.sfreq),
                extractors,
            ),
            strict=True,
        )
        times, rows = np.concatenate(times), np.concatenate(rows)
        watched = np.any([(span.start <= times) & (times <= span.stop) for span in spans], axis=0)
        got = shared.of(settings)
        np.testing.assert_array_equal(got.times, times[watched])
        np.testing.assert_array_equal(got.values, rows[watched])
        assert bool(got.blind) == (prepare is damaged)


def test_each_band_is_filtered_once(monkeypatch):
    made, build = [], SeriesStream.__init__
    monkeypatch.setattr(SeriesStream, "__init__", lambda *given: made.append(build(*given)))
    grid = {**GRIDS["paper"], "band": [[8, 13], [13, 30]], "bins": [4, 8]}
    tuning = tune(small_drive(), preset="paper", target="start", grid=grid)
    assert (len(tuning.trials["start"]), len(made)) == (32, 2)
