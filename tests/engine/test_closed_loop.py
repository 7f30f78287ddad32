"""Alarms that reach a simulated driver, of which a share are withheld."""

from copy import deepcopy
from functools import cache

import numpy as np
import pytest

import atp
from atp.core.blocks import Scores, scored_blocks
from atp.core.spans import Span
from atp.core.withholding import WarningLog
from atp.evaluation import GlanceDrive, check_stream, score_alarms
from atp.predictor import engine_of
from helpers.drives import PRESETS, fitted, in_full, later_part

CHANNELS = ["FC3", "FC4", "C3", "Cz", "C4", "P3", "P4", "Oz"]


def test_the_weights_of_a_worked_example():
    """A withheld warning catches one event, another is false, and a third event is missed."""
    alarms = [(9.5, False), (16.0, False), (16.5, False), (29.5, True), (46.0, True)]
    decisions = [atp.Decision(time, "start", 1, 0, True, None, warn) for time, warn in alarms]
    weights = WarningLog.of(decisions, {"start": 1.0}, 0.25).weights("start", 1.0, 1.0)
    assert weights.of_rows(np.array([8.4, 8.6, 19.4, 19.6, 28.6, 33.0])).tolist() == [
        1,
        4,
        4,
        1,
        0,
        1,
    ]
    spans = [Span(0, 10), Span(10, 30), Span(30, 60)]
    scores = Scores.of(scored_blocks(spans, 1.0, 5.0), [time for time, _ in alarms], weights)
    assert (scores.events, scores.predicted, scores.sensitivity) == (2, 1, 4 / 5)
    quiet = (4.5 + 4 * 0.5) + (1 + 4 * 4.5 + 9) + (11 + 10)
    assert scores.non_event_time == pytest.approx(quiet)
    assert scores.false_waiting == pytest.approx(4 * 1.5)
    assert scores.false_alarms_per_hour == pytest.approx(4 / quiet * 3600)


def test_withhold_stays_until_it_is_switched_off():
    predictor = deepcopy(fitted("default")).new_session(withhold=0.5).new_session()
    assert predictor.settings["withhold"] == 0.5
    decisions = predictor.new_session(withhold="off").run(later_part())
    assert in_full(decisions) == in_full(deepcopy(fitted("default")).run(later_part()))


@pytest.mark.parametrize("share", [None, 0.0, 0.5, 1.0])
def test_only_alarms_warn_and_a_run_is_drawn_once(share):
    decisions = fitted("default", withhold=share).run(later_part())
    assert not any(each.warn and not each.alarm for each in decisions)
    alarms = [each for each in decisions if each.alarm and each.target == "start"]
    assert {each.warn for each in alarms} == {0.5: {False, True}, 1.0: {False}}.get(share, {True})
    pairs = zip(alarms, alarms[1:], strict=False)  # noqa: RUF007
    assert all(one.warn == two.warn for one, two in pairs if two.time - one.time < 2.4)


def test_the_seed_picks_the_draws():
    def warns(seed):
        predictor = fitted("default", frozen=True).new_session(withhold=0.5, seed=seed)
        return [each.warn for each in predictor.run(later_part())]

    assert warns(1) == warns(1) != warns(2)


@pytest.mark.parametrize("preset", PRESETS)
def test_withholding_all_learns_as_an_open_loop_does(preset):
    closed, plain = (fitted(preset, withhold=each).run(later_part()) for each in (1.0, None))
    assert closed == plain


@pytest.mark.parametrize("preset", PRESETS)
def test_withholding_none_holds_what_is_known(preset):
    held, frozen = (fitted(preset, **each) for each in ({"withhold": 0}, {"frozen": True}))
    assert in_full(held.run(later_part())) == in_full(frozen.run(later_part()))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_closed_loop_passes_the_stream_checks(preset):
    check_stream(lambda: fitted(preset, withhold=0.6, max_false_alarms=300), later_part())


def test_a_refused_session_keeps_the_loop_open():
    predictor = fitted("default")
    with pytest.raises(atp.InputError):
        predictor.new_session(["A", "B"], withhold=0.3)
    with pytest.raises(atp.InputError, match="withhold must be a number from 0 to 1"):
        predictor.new_session(withhold=30)
    assert "withhold" not in predictor.settings


@cache
def start(target="start", strength=0.5, **options):
    drive = GlanceDrive(2400, sfreq=128, seed=7, channels=CHANNELS, strength=strength, **options)
    own = deepcopy(drive).recording().crop(0, 600)
    drive.advance(600)
    return drive, atp.Predictor(target=target, horizon=0.8, max_false_alarms=120).fit(own)


def session(drive, predictor, withhold, target="start", first=0.0):
    """The scores against the urges, and the sensitivity that the session states."""
    drive, predictor, alarms = deepcopy(drive), deepcopy(predictor), []
    predictor.new_session(withhold=withhold)
    while not drive.finished:
        samples, marks = drive.advance(0.25)
        made = predictor.push(samples)
        alarms += [each.time for each in made if each.alarm]
        for mark in marks:
            predictor.mark(mark.label, mark.onset - 600)
        if withhold is not None and any(each.warn for each in made):
            drive.warn()
    urges = [atp.Event(each.onset - 600, each.duration) for each in drive.urges if each.onset > 600]
    tally = engine_of(predictor).session.tally(target)
    true = score_alarms(alarms, urges, 1800, target=target, horizon=0.8, test_start=first)
    return true, tally.caught / (tally.events or np.nan)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"responsiveness": 1.0}, {"responsiveness": 0.0, "tone_response": 60.0}]
)
def test_urges_get_their_alarms_and_the_stated_sensitivity_is_true(options):
    (plain, _), (true, stated) = (session(*start(**options), each) for each in (None, 0.3))
    assert true.sensitivity >= 0.9 * plain.sensitivity > 0.6
    assert stated == pytest.approx(true.sensitivity, abs=0.1)
    assert true.false_alarms_per_hour < 1.5 * 120


@pytest.mark.slow
def test_warnings_that_end_a_glance_do_not_bias_the_end():
    given = start("end", responsiveness=1.0)
    (plain, _), (_, stated) = (session(*given, each, "end") for each in (None, 0.5))
    assert stated == pytest.approx(plain.sensitivity, abs=0.1)


@pytest.mark.slow
def test_a_precursor_that_changes_is_learned():
    given = start(responsiveness=1.0, precursor="ramp", strength=1.0, change_at=900.0)
    held, learned = (session(*given, each, first=1200)[0].sensitivity for each in (0.0, 0.3))
    assert learned > held + 0.4


def test_chunk_size_changes_nothing_when_marks_must_come_at_once():
    def decide(seconds):
        predictor = fitted("default", withhold=0.3, max_mark_delay=0.0)
        chunks = later_part().chunks(seconds * 128)
        return in_full([each for chunk in chunks for each in predictor.push(chunk)])

    assert decide(1) == decide(7)
