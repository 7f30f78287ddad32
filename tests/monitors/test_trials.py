import csv
import json
import statistics

import pytest

from atp import Event, InputError
from atp.monitors import label_trials
from atp.monitors.shared.trials import code_of


def events_of(rts):
    drifts = [Event(onset, 0, "252") for onset in rts]
    return drifts + [Event(onset + rt, 0, "253") for onset, rt in rts.items() if rt is not None]


def test_labels_follow_a_worked_example():
    rts = {0: 1, 10: 1, 20: 0.02, 30: None, 40: 1.25, 50: 4, 200: 3, 210: 3, 220: 1, 320: 1}
    labelled = label_trials(events_of(rts))
    assert labelled.alert_rt == 1
    assert [(trial.label, trial.global_rt) for trial in labelled.trials] == [
        ("no_history", None),
        ("alert", 1),
        ("too_fast", 1),
        ("no_response", 1),
        ("alert", 1),
        ("between", pytest.approx(3.25 / 3)),
        ("no_history", None),
        ("drowsy", 3),
        ("between", 3),
        ("no_history", None),
    ]


def test_doubled_and_stray_codes_make_no_trials():
    events = events_of({5: 1, 15: 2})
    extra = [Event(1, 0, "253"), Event(5, 0, "251"), Event(9, 0, "253"), Event(10, 0, "254")]
    assert label_trials(events + extra) == label_trials(events)


def test_codes_are_known_in_their_common_spellings():
    drifts = ["251", "252.0", "Stimulus/S251", "S 252", "deviation_onset_left", "251 start"]
    assert {code_of(each) for each in drifts} == {"drift"}
    assert {code_of(each) for each in ("253", "Response_Onset")} == {"response"}
    others = ["254", "1251", "2510", "0.251", "response_offset", "251 end", "map", ""]
    assert {code_of(each) for each in others} == {None}


def test_events_without_trials_are_explained():
    with pytest.raises(InputError, match=r"no lane departures.*Its events are: map"):
        label_trials([Event(1)])
    with pytest.raises(InputError, match="2 drifts, but no response"):
        label_trials(events_of({1: None, 9: 0.01}))


def by_the_sample_column(path, shortest):
    """Whole numbers of samples, plain loops and the standard library's percentile."""
    with path.open() as file:
        rows = [(int(r["sample"]), r["value"]) for r in csv.DictReader(file, delimiter="\t")]
    trials = [(a, b - a) for (a, _), (b, _) in zip(rows[::3], rows[1::3], strict=True)]
    assert {code for _, code in rows[1::3]} == {"253"}
    good = [(onset, rt) for onset, rt in trials if rt >= shortest * 500]
    alert = statistics.quantiles([rt for _, rt in good], n=20, method="inclusive")[0]
    labels = []
    for onset, rt in trials:
        before = [other for at, other in good if 0 < onset - at <= 90 * 500]
        if (onset, rt) not in good:
            labels.append("too_fast")
        elif not before:
            labels.append("no_history")
        elif rt < 1.5 * alert and statistics.mean(before) < 1.5 * alert:
            labels.append("alert")
        elif rt > 2.5 * alert and statistics.mean(before) > 2.5 * alert:
            labels.append("drowsy")
        else:
            labels.append("between")
    return alert / 500, labels


@pytest.mark.parametrize("shortest", [0.3, 0])
@pytest.mark.parametrize("session", ["01", "02", "05"])
def test_real_drives_match_an_independent_calculation(public_data, atp_cli, session, shortest):
    path = public_data / "lanes" / f"sub-01_ses-{session}_task-driving_events.tsv"
    code, out, err = atp_cli("drowsiness", path, "--labels", "--json", "--min-rt", shortest)
    alert_rt, labels = by_the_sample_column(path, shortest)
    document = json.loads(out)
    assert code == 0 and [trial["label"] for trial in document["trials"]] == labels
    assert document["sessions"][0]["alert_rt"] == pytest.approx(alert_rt)
    assert (f"{labels.count('too_fast')} of {len(labels)} responses" in err) == (shortest > 0)


def test_paired_markers_are_drifts_and_responses_and_their_ends_are_not():
    events = [Event(5, 0, "deviation_left"), Event(5.2, 0, "response end")]
    events += [Event(5.4, 0, "response_offset"), Event(6, 2, "response")]
    assert [trial[:2] for trial in label_trials(events).trials] == [(5, 1)]
