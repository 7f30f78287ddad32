"""Marks that stop, an end mark that never comes, and a program that says that it cannot see."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

import atp
from atp.evaluation import score_alarms
from helpers.drives import changed, fitted, in_full, later_part, marks, small_drive

STOP, RETURN = 300, 1200


@cache
def driver():
    whole = small_drive(3, 3600, strength=0.4)
    predictor = atp.Predictor(target="start", max_false_alarms=30).fit(whole.crop(0, 600))
    return predictor, whole.crop(600)


def stream(predictor, recording, given):
    """The decisions, and the problems after each ten seconds."""
    predictor.new_session()
    for mark in given:
        predictor.mark(*mark)
    decisions, problems = [], []
    for chunk in recording.chunks(1280):
        decisions += predictor.push(chunk)
        problems.append(" ".join(predictor.problems))
    return decisions, problems


def caught(decisions, recording, first):
    alarms = [each.time for each in decisions if each.alarm]
    return score_alarms(alarms, recording.events, recording.duration, test_start=first).predicted


@cache
def usual():
    predictor, test = driver()
    return stream(deepcopy(predictor), test, marks(test))


@pytest.mark.parametrize("said", [[], [("unknown", STOP), ("known", RETURN)]])
def test_it_recovers_from_a_quarter_hour_without_marks_and_says_so_meanwhile(said):
    predictor, test = driver()
    given = [mark for mark in marks(test) if not STOP < mark[1] < RETURN]
    decisions, problems = stream(
        deepcopy(predictor), test, sorted(given + said, key=lambda m: m[1])
    )
    assert caught(decisions, test, RETURN) >= 0.9 * caught(usual()[0], test, RETURN) > 50
    assert all("unknown" in each or "No mark" in each for each in problems[50:119])
    assert not any(problems[:29] + problems[125:] + usual()[1])


def test_a_session_that_ends_without_marks_does_not_harm_the_next(tmp_path):
    predictor, test = deepcopy(driver())
    stream(predictor, test.crop(0, 900), [])
    predictor.save(tmp_path / "m.atp")
    later = atp.Predictor.load(tmp_path / "m.atp").run(test)
    assert [each.alarm for each in later] == [each.alarm for each in usual()[0]]


def test_the_budget_holds_through_a_real_quiet_spell():
    predictor, test = deepcopy(driver()[0]), small_drive(3, 3600, precursor="none", artefact=False)
    alarms = [each.time for each in stream(predictor, test, [])[0] if each.alarm]
    late = score_alarms(alarms, [atp.Event(1.0)], test.duration, test_start=1200)
    assert 10 < late.false_alarms_per_hour < 45


@pytest.mark.parametrize("target", ["start", "both"])
def test_an_episode_with_no_end_times_out(target, caplog):
    predictor, test = fitted("default", target=target), later_part()
    decisions, problems = stream(predictor, test, [("start", 10.0)])
    resumed = min(each.time for each in decisions if each.target == "start" and each.time > 10)
    assert 30 <= resumed < 45
    assert "no end mark" in problems[-1]
    assert caplog.text.count("no end mark") == 1
    predictor.mark("start", predictor.time)
    assert predictor.problems == []


def test_a_late_end_mark_takes_a_timeout_back():
    late, on_time = fitted("default"), fitted("default")
    data = later_part().data
    for predictor, delay in ((late, 29), (on_time, 0)):
        predictor.mark("start", 10.0)
        predictor.push(data[:, : (22 + delay) * 128])
        assert bool(predictor.problems) == bool(delay)
        predictor.mark("end", 22.0)
        predictor.push(data[:, (22 + delay) * 128 : 60 * 128])
    assert in_full(late.push(data[:, 60 * 128 :])) == in_full(on_time.push(data[:, 60 * 128 :]))


def test_a_gap_in_an_episode_leaves_its_state_unknown():
    predictor, data = fitted("default"), later_part().data
    predictor.mark("start", 5.0)
    predictor.push(data[:, : 6 * 128])
    assert {each.target for each in predictor.push(data[:, :640], gap=3.0)} == {"start"}
    assert "unknown" in predictor.problems[0]


def test_nothing_is_learned_while_events_are_unknown(tmp_path):
    predictor, test = fitted("default", max_false_alarms=30), later_part()
    predictor.mark("unknown", 0.0)
    first = predictor.push(test.data)
    predictor.save(tmp_path / "m.atp")
    predictor = atp.Predictor.load(tmp_path / "m.atp")
    predictor.mark("start", predictor.time)
    assert in_full(predictor.new_session().push(test.data[:, :1280])) == in_full(first[:79])
    assert len({each.threshold for each in first}) == 1


def test_an_advisor_gives_up_on_a_glance():
    advisor = atp.Advisor()
    advisor.mark("start", 0.0)
    said = [time for time in np.arange(0, 880, 0.1) if advisor.advise(time)]
    assert 25 < len(said) <= 30


def test_it_says_when_it_has_stopped_predicting(caplog):
    predictor, test = deepcopy(driver())
    early = [atp.Event(each.onset - 2, 0.5) for each in test.events[1:]]
    predictor.run(changed(test, events=early).crop(0, 600))
    assert "no more often than by chance" in caplog.text
    assert "not predicting" in predictor.problems[0]


def test_an_evaluation_gives_no_specificity_for_an_episode_that_timed_out():
    test = changed(later_part(), events=[atp.Event(10.0, 90.0)])
    (result,) = atp.evaluation.evaluate(test, model=fitted("default", target="end"))
    assert (result.events, result.predicted) == (1, 0)
    assert result.non_event_time == pytest.approx(result.decisions["time"][-1].as_py() - 11.5)
    assert result.non_event_time < 35


def test_a_stream_that_begins_late_has_lost_nothing(caplog):
    """As after a live calibration, with a glance under way."""
    predictor = fitted("default")
    predictor.mark("start", 299.0)
    decisions = predictor.push(later_part().data[:, :256], gap=300.0)
    assert ({each.target for each in decisions}, caplog.text) == ({"end"}, "")


@pytest.mark.parametrize(
    ("sent", "is_unknown", "target"),
    [
        ([("unknown", 5), ("known", 5)], False, "start"),
        ([("unknown", 4), ("known", 5), ("unknown", 5)], True, "start"),
        ([("unknown", 4), ("start", 5), ("end", 5)], False, "start"),
        ([("unknown", 4), ("end", 5), ("start", 5)], False, "end"),
        ([("unknown", 5), ("unknown", 8.3), ("start", 8)], True, "start"),
        ([("known", 7), ("unknown", 5)], False, "start"),
    ],
)
def test_marks_act_in_the_order_of_their_times(sent, is_unknown, target):
    predictor, data = fitted("default"), later_part().data
    predictor.push(data[:, :1280])
    for mark in sent:
        predictor.mark(*mark)
    assert predictor.push(data[:, 1280:1408])[-1].target == target
    assert bool(predictor.problems) == is_unknown


def test_a_gap_ends_an_episode_whose_start_is_marked_after_it():
    predictor, data = fitted("default"), later_part().data
    predictor.push(data[:, :1280])
    predictor.push(data[:, :128], gap=3.0)
    predictor.mark("start", 9.8)
    assert "unknown" in predictor.problems[0]


def test_adapting_after_a_loss_of_marks_does_not_keep_the_harm():
    (harmed, test), clean = deepcopy(driver()), deepcopy(driver()[0])
    stream(harmed, test.crop(0, 600), [])
    one, other = (
        each.partial_fit(test.crop(0, 100)).run(test.crop(100, 200)) for each in (harmed, clean)
    )
    assert [each.threshold for each in one] == [each.threshold for each in other]


def test_long_episodes_become_usual():
    events = [atp.Event(10.0 + 80 * number, 70.0) for number in range(9)]
    predictor = atp.Predictor(target="end")
    decisions = predictor.run(changed(driver()[1].crop(0, 740), events=events))
    assert decisions[-1].probability is not None
    assert 719 < decisions[-1].time <= 720
