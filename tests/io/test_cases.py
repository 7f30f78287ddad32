"""Small files in the layouts of real ones, against what each should be read as."""

import json

import numpy as np
import pytest

from atp import InputError, read_recording

CASES = """
area-of-interest bids-inheritance clock-set-back comments-above-header durations-in-another-unit
events-on-the-device-clock eyelink-messages joins-in-an-event-table marker-codes-repeat
markers-one-sample-long markers-with-several-values micro-and-nanoseconds mne-annotation-file
packets-swapped paused-recording row-for-each-gaze-sample rows-that-open-and-close
slow-code-channel spans-marked-bad start-and-end-markers validity-column
"""


def missing_spans(recording):
    edges = np.flatnonzero(np.diff(np.isnan(recording.data[0]), prepend=False, append=False))
    return (edges / recording.sfreq).tolist()


@pytest.mark.parametrize("name", CASES.split())
def test_a_case_gives_its_expected_values(public_data, name):
    cases = public_data.parent / "cases"
    if not cases.is_dir():
        pytest.skip("there is no folder of cases beside ATP_DATA")
    case = json.loads((cases / "expected.json").read_text())[name]
    reading = case.get("reading", {})
    if "events" in reading:
        reading["events"] = cases / name / reading["events"]
    try:
        recording = read_recording(cases / name / case["recording"], **reading)
    except InputError as error:
        assert case.get("may_refuse"), error
        assert " --" in str(error)
        return
    events, near = recording.events, {"abs": case.get("tolerance", 0.011)}
    onsets, durations = [e.onset for e in events], [e.duration for e in events]
    labels = [event.label for event in events]
    for key in case.keys() & {"sfreq", "channels", "n_samples"}:
        assert getattr(recording, key) == case[key]
    if "events" in case:
        assert labels == [label for _, _, label in case["events"]]
        case["event_onsets"], case["event_durations"] = (
            [e[i] for e in case["events"]] for i in (0, 1)
        )
    assert onsets == pytest.approx(case.get("event_onsets", onsets), **near)
    assert durations == pytest.approx(case.get("event_durations", durations), **near)
    if "event_samples" in case:
        values = [recording.data[0, round(onset * recording.sfreq)] for onset in onsets]
        assert values == pytest.approx([value for value, _ in case["event_samples"]], **near)
        assert labels == [label for _, label in case["event_samples"]]
    if "missing" in case:
        assert missing_spans(recording) == pytest.approx(np.ravel(case["missing"]).tolist(), **near)
