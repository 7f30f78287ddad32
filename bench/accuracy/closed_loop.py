"""Learning and scoring while warnings work, on simulated drivers who heed them."""

from copy import deepcopy
from typing import Any

import numpy as np

import atp
from atp.evaluation import GlanceDrive
from atp.predictor import engine_of

CHANNELS = ["FC3", "FC4", "C3", "Cz", "C4", "P3", "P4", "Oz"]
FIT_SECONDS, SESSION_SECONDS, HORIZON, BUDGET = 900.0, 3600.0, 0.6, 120
SEEDS = range(3)


def calibrated(seed: int, preset: str = "default", **options: Any) -> tuple[GlanceDrive, Any]:
    """A drive whose first minutes have passed with no warning, and a predictor fitted on those."""
    # The paper's features are of groups of channels.
    channels = None if preset == "paper" else CHANNELS
    drive = GlanceDrive(
        FIT_SECONDS + SESSION_SECONDS, sfreq=128, seed=seed, channels=channels, **options
    )
    own = deepcopy(drive).recording().crop(0, FIT_SECONDS)
    drive.advance(FIT_SECONDS)
    settings = {"horizon": HORIZON, "max_false_alarms": BUDGET}
    return drive, atp.Predictor(preset, "start", **settings).fit(own)


def session(drive: GlanceDrive, predictor: atp.Predictor, withhold: float | None) -> np.ndarray:
    """Shares of urges with an alarm, in all and in the last quarter; the stated sensitivity; false
    alarms over the budget; and the stated probability over the real rate."""
    drive, predictor, decisions = deepcopy(drive), deepcopy(predictor), []
    predictor.new_session(withhold=withhold, seed=len(drive.urges))
    while not drive.finished:
        samples, marks = drive.advance(0.25)
        decisions += (made := predictor.push(samples))
        for mark in marks:
            predictor.mark(mark.label, mark.onset - FIT_SECONDS)
        if withhold is not None and any(each.warn for each in made):
            drive.warn()
    urges = [atp.Event(each.onset - FIT_SECONDS, each.duration) for each in drive.urges]
    urges = [each for each in urges if each.onset > 0]
    alarms = [each.time for each in decisions if each.alarm]
    whole, late = (
        atp.evaluation.score_alarms(alarms, urges, SESSION_SECONDS, horizon=HORIZON, test_start=at)
        for at in (0.0, 0.75 * SESSION_SECONDS)
    )
    tally = engine_of(predictor).session.tally("start")
    times, chances = np.array([(each.time, each.probability) for each in decisions]).T
    onsets, ends = np.array([(0.0, 0.0), *((e.onset, e.onset + e.duration) for e in urges)]).T
    last = onsets.searchsorted(times, "right") - 1
    came = np.append(onsets, np.inf)[last + 1] - times <= HORIZON
    # A prevented glance leaves time that an unwarned session does not watch or score.
    scored = times > ends[last] + 5 - HORIZON
    stated = tally.caught / tally.events if withhold != 0 else np.nan
    rate = chances[scored].mean() / came[scored].mean()
    spent = whole.false_alarms_per_hour / BUDGET
    return np.array([whole.sensitivity, late.sensitivity, stated, spent, rate])


CASES: dict[str, tuple[dict[str, Any], list[float | None]]] = {
    "always heeds": ({"responsiveness": 1.0}, [None, 0.0, 0.3, 0.5]),
    "weak, heeds half": ({"responsiveness": 0.5, "strength": 0.25}, [None, 0.0, 0.3]),
    "never heeds, responds to the tone": (
        {"responsiveness": 0.0, "tone_response": 40.0, "strength": 0.25},
        [0.3],
    ),
    "precursor changes": (
        {"responsiveness": 1.0, "precursor": "ramp", "change_at": 2400.0},
        [None, 0.0, 0.3],
    ),
    "paper, always heeds": ({"preset": "paper", "responsiveness": 1.0}, [None, 0.0, 0.3]),
}


def measure() -> dict[str, str]:
    said = {"columns": "alarmed, in the last quarter, stated; budget spent; probability over rate"}
    for name, (options, shares) in CASES.items():
        starts = (calibrated(seed, **options) for seed in SEEDS)
        found = np.array([[session(*start, share) for share in shares] for start in starts])
        for share, table in zip(shares, found.swapaxes(0, 1), strict=True):
            means = " ".join(f"{mean:.2f}" for mean in table.mean(axis=0))
            error, spent = np.abs(table[:, 2] - table[:, 0]).max(), table[:, 3]
            said[f"{name}, withhold {share}"] = (
                f"{means} (stated within {error:.2f}; spent {spent.min():.2f}-{spent.max():.2f})"
            )
    return said
