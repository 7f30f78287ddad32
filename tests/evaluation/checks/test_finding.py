"""Each look-alike is told from a precursor. The forms differ from those of the benchmark."""

import json
from functools import cache

import mne
import numpy as np
import pytest
from scipy import interpolate, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import atp
from atp.core.spans import Span
from atp.evaluation import evaluate, evaluate_study, simulate_drive
from atp.evaluation.reports.summary import group_verdict, verdict_of
from atp.evaluation.statistics.matched import rise_test
from helpers.study_files import Page

SFREQ = 128


@cache
def drive(precursor="none", artefact=True, seed=0):
    """Every third channel of a simulated drive."""
    made = simulate_drive(
        1000, sfreq=SFREQ, precursor=precursor, strength=0.6, artefact=artefact, seed=seed
    )
    return atp.Recording(made.data[::3].copy(), SFREQ, made.channels[::3], made.events)


def altered(base, data=None, lag=0.0, more=()):
    events = [atp.Event(e.onset + lag, e.duration, e.label) for e in base.events]
    return atp.Recording(
        base.data if data is None else data, SFREQ, base.channels, [*events, *more]
    )


def start(recording, **settings):
    return evaluate(recording, target="start", **settings)[0]


def as_raw(recording, others=None):
    """`others` are further (name, type, microvolts)."""
    names, types, rows = zip(*others, strict=True) if others else ((), (), ())
    kinds = ["eeg"] * len(recording.channels) + [*types]
    info = mne.create_info([*recording.channels, *names], SFREQ, kinds)
    raw = mne.io.RawArray(np.vstack([recording.data, *rows]) / 1e6, info, verbose=False)
    onsets, durations = np.array([(e.onset, e.duration) for e in recording.events]).T
    return raw.set_annotations(mne.Annotations(onsets, durations, "map"))


def test_the_rise_test_of_a_worked_example():
    """Levels differ by span, and only the 11 s span's last second stands above its own level."""
    spans = [Span(0, 10), Span(10, 21), Span(21, 33), Span(33, 46, False)]
    times = np.arange(46) + 0.5
    scores = np.repeat([9.0, 1, 5, 3], [10, 11, 12, 13])
    scores[20] += 1
    rise = rise_test(times, scores, spans, 1, 5)
    assert rise.ranks.tolist() == [0.5, 1.0, 0.5]
    assert rise.weights == pytest.approx([12 * n / (n + 2) for n in (3, 2, 1)])


@pytest.mark.parametrize("precursor", ["ramp", "power", "burst"])
def test_a_precursor_before_an_artefact_is_found_and_nothing_is_blamed(precursor):
    result = start(drive(precursor))
    assert (result.finding, result.cause, verdict_of(result).tone) == ("precursor", "", "good")
    assert abs(result.mark_lag) < 0.05 and 0.3 <= result.precursor_lead <= 1.2


@pytest.mark.parametrize("lag", [0.2, 0.3])
def test_late_marks_are_timed_and_only_a_real_precursor_survives_them(lag):
    alone, real = (start(altered(drive(kind), lag=lag)) for kind in ("none", "power"))
    assert alone.matched_p < 0.05 and (alone.finding, real.finding) == ("suspect", "precursor")
    assert (alone.mark_lag, real.mark_lag) == pytest.approx((lag, lag), abs=0.05)
    assert f"--event-offset {-round(alone.mark_lag, 2):g}" in alone.remedy
    assert verdict_of(alone).tone == "bad" and alone.precursor_lead is None


def test_marks_that_are_a_little_late_are_timed_too():
    result = start(altered(drive("none"), lag=0.15))
    assert result.finding in ("none", "suspect")
    assert result.mark_lag == pytest.approx(0.15, abs=0.05)


def test_a_saved_model_and_a_plug_in_are_checked_too():
    late, other = (altered(drive(seed=seed), lag=0.35) for seed in (0, 1))
    model = atp.Predictor(target="start").fit(other)
    assert evaluate(late, model=model, frozen=True)[0].finding == "suspect"
    seen = evaluate(drive("ramp"), model=atp.Predictor(target="start").fit(drive("ramp")))[0]
    assert seen.finding == "suspect" and "this very signal" in seen.cause
    scorer = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1)
    settings = {"scorer": scorer, "frozen": True}
    # At this lag only a new fit can show the precursor.
    assert start(altered(drive("ramp"), lag=0.4), **settings).finding == "precursor"
    assert start(late, **settings).finding == "suspect"


def test_an_emg_channel_times_marks_that_leave_no_trace_in_the_eeg():
    base, rng = drive("ramp", artefact=False), np.random.default_rng(0)
    muscle = rng.normal(0, 5, base.n_samples)
    for event in base.events:
        muscle[round(event.onset * SFREQ) :][: SFREQ // 2] *= 8
    result = start(as_raw(altered(base, lag=0.2), [("arm", "emg", muscle)]))
    assert result.mark_lag == pytest.approx(0.2, abs=0.05) and "arm" in result.cause
    assert not any("arm" in name for name in result.features)


def test_a_zero_phase_filter_is_suspect_and_a_causal_one_is_not():
    def filtered(kind):
        data = drive(kind).data + 4 * (drive().data - drive(artefact=False).data)
        return mne.filter.filter_data(data, SFREQ, 0.5, 40, verbose=False), data

    leak = start(altered(drive(), filtered("none")[0]))
    assert leak.matched_p < 0.001 and leak.finding == "suspect" and "zero-phase" in leak.cause
    both, plain = filtered("power")
    assert start(altered(drive(), both)).finding == "precursor"
    causal = signal.sosfilt(signal.butter(2, 0.5, "high", fs=SFREQ, output="sos"), plain)
    assert start(altered(drive(), causal)).finding == "precursor"


def test_signal_that_was_interpolated_around_each_event_is_suspect():
    data = drive().data.copy()
    for event in drive().events:
        a, b = (round((event.onset + at) * SFREQ) for at in (-0.2, 0.5))
        data[:, a:b] = np.linspace(data[:, a], data[:, b], b - a).T
    result = start(altered(drive(), data))
    assert result.matched_p < 0.01 and result.finding == "suspect"
    assert "interpolated" in result.cause


@pytest.mark.parametrize("is_filtered", [False, True])
def test_a_long_spline_is_told_as_interpolation_even_under_a_filter(is_filtered):
    data = drive().data.copy()
    for event in drive().events:
        a, b = (round((event.onset + at) * SFREQ) for at in (-0.7, 0.8))
        known = [a - 12, a, b, b + 12]
        data[:, a:b] = interpolate.CubicSpline(known, data[:, known], axis=1)(range(a, b))
    if is_filtered:
        data = mne.filter.filter_data(data, SFREQ, 1, 30, verbose=False)
    result = start(altered(drive(), data))
    assert result.finding == "suspect" and "interpolated" in result.cause
    assert ("filter" in result.cause) == is_filtered
    assert result.mark_lag == pytest.approx(0.7, abs=0.05)
    assert verdict_of(result).details[-1].startswith("Not to be trusted")


def test_two_people_who_differ_are_counted_in_the_answer():
    people = {"a": drive("ramp"), "b": altered(drive(seed=1), lag=0.25)}
    (group,) = evaluate_study(people, target="start", jobs=1).group
    assert group_verdict(group).text == "The people differ: precursor in 1, suspect in 1."


def test_bad_spans_that_foretell_events_are_suspect():
    data, times = drive().data.copy(), np.arange(drive().n_samples) / SFREQ
    bad = [atp.Event(each.onset - 3, 0.3, "BAD_pop") for each in drive().events]
    for span in bad:
        data[0] += 400 * np.exp(-np.abs(times - span.onset)) * (times > span.onset)
    result = start(altered(drive(), data, more=bad))
    assert result.matched_p < 0.01 and result.finding == "suspect" and "Bad spans" in result.cause


def test_a_stretch_that_is_in_the_file_twice_is_suspect():
    half = drive().crop(0, 400)
    events = [e for e in half.events if e.onset < 395]
    events += [atp.Event(e.onset + 400, e.duration, e.label) for e in events]
    result = start(atp.Recording(np.tile(half.data, 2), SFREQ, half.channels, events))
    assert result.matched_p < 0.05 and result.finding == "suspect" and "twice" in result.cause


@pytest.mark.parametrize(
    ("precursor", "lag", "finding", "tone"),
    [("ramp", 0.0, "precursor", "good"), ("none", 0.25, "suspect", "bad")],
)
def test_a_group_has_a_finding_and_its_colour(precursor, lag, finding, tone):
    people = {f"p{seed}": altered(drive(precursor, seed=seed), lag=lag) for seed in range(3)}
    (group,) = evaluate_study(people, target="start", jobs=1).group
    assert (group.finding, group_verdict(group).tone) == (finding, tone)
    assert [each.finding for each in group.by_person] == [finding] * 3


def test_the_commands_lead_with_the_answer_and_their_offset_mends_the_marks(atp_cli, tmp_path):
    file, out = tmp_path / "late_raw.fif", tmp_path / "out"
    as_raw(altered(drive(), lag=0.35)).save(file, verbose=False)
    given = file, "--target", "start", "--event-offset", -0.1
    lines = atp_cli("evaluate", *given, "--out", out)[1].splitlines()
    assert lines[1].startswith("Suspect:") and len(lines) < 12
    offset = lines[3].partition("--event-offset ")[2].rstrip(").")
    assert float(offset) == pytest.approx(-0.35, abs=0.05)
    (mended,) = json.loads(atp_cli("evaluate", *given[:-1], offset, "--json")[1])["results"]
    assert mended["finding"] == "none" and abs(mended["mark_lag"]) < 0.02
    assert "fails live" in atp_cli("fit", *given, "--out", tmp_path / "model.atp")[2]

    html = (out / "report.html").read_text()
    assert "Suspect:" in Page(html).text and 'href="#start"' in html and 'id="start"' in html
    for kind in ("svg", "csv"):
        assert f'href="figures/start-checks.{kind}"' in html
        assert (out / f"figures/start-checks.{kind}").is_file()

    flags = "--recording", *given, "--test-start", 500, "--json"
    (scored,) = json.loads(atp_cli("score", out / "decisions.parquet", *flags)[1])["results"]
    (evaluated,) = json.loads((out / "results.json").read_text())["results"]
    for key in ("finding", "matched_auc", "rise_auc", "mark_lag"):
        assert scored[key] == pytest.approx(evaluated[key])


def test_the_foot_movements_have_a_precursor_and_late_markers(public_data, atp_cli, tmp_path):
    folder = public_data / "events"
    file = folder / "foot_raw.fif"
    onsets, markers = (
        start(atp.read_recording(file, folder / f"foot_{name}.csv"))
        for name in ("emg_onsets", "markers")
    )
    assert (onsets.finding, markers.finding) == ("precursor", "precursor")
    assert (onsets.mark_lag, markers.mark_lag) == pytest.approx((0, 0.21), abs=0.05)
    atp_cli("inspect", file, "--events", folder / "foot_markers.csv", "--out", tmp_path)
    text = Page((tmp_path / "report.html").read_text()).text
    assert "EMG is not EEG" in text and "s late" in text and "Not drawn" in text


@pytest.mark.slow
def test_real_gaze_shifts_and_blinks_have_no_precursor_and_the_drivers_have_one(public_data):
    gaze = start(atp.read_recording(next(public_data.glob("gaze/sub-01/ses-1/eeg/*.edf"))))
    assert gaze.matched_p < 0.001 and gaze.finding == "state"
    blinks = atp.read_recording(public_data / "events/blinks_raw.fif")
    assert start(blinks, min_span=0.3, horizon=0.15).finding == "suspect"
    task = {"target": "start", "horizon": 3, "min_span": 8, "protocol": "other-sessions"}
    (group,) = evaluate_study(public_data / "drowsy", jobs=1, **task).group
    assert (group.finding, group.cause) == ("precursor", "")
