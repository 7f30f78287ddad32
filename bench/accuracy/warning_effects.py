"""How often `warning_effect` finds an effect, and how often its interval covers the true one.

Each simulated driver has an hour of warnings, of which 30% are withheld. Most get made-up alarms,
which are cheap. The rest get a predictor's, which goes on learning from the draws. Made-up
scores then show whether an evaluation of a closed loop estimates what no warnings would have given.
"""

from bisect import bisect_right
from collections.abc import Sequence
from copy import deepcopy

import numpy as np
from scipy.signal import lfilter

import atp
from atp.core.decision import Decisions
from atp.core.spans import merged, spans_of
from atp.core.withholding import WarningLog
from atp.evaluation import GlanceDrive, warning_effect
from atp.evaluation.effect.risks import Effect
from atp.evaluation.scoring import assess
from atp.evaluation.simulation.drive import draw_glances
from atp.evaluation.simulation.responding import Glancer, Urge
from atp.evaluation.statistics.matched import matched_test

HOUR, FITTED, HORIZON, WITHHOLD, REACTION = 3600.0, 600.0, 0.8, 0.3, 0.3
MADE_UP, PREDICTED, STRONG, SCORED = 2000, 30, 20, 400
CHANNELS = ["FC3", "FC4", "Cz", "P3", "P4", "Oz"]


def true_difference(effect: Effect, urges: Sequence[Urge], delay: float = 0.0) -> float:
    """The share of draws that a warning would have saved from a glance, with a minus sign."""
    onsets, draws = [urge.onset for urge in urges], effect.draws[0]
    saved = [
        urges[at].heeds and REACTION + delay <= onsets[at] - time <= effect.follow_up
        for time in draws.times
        if (at := bisect_right(onsets, time)) < len(urges)
    ]
    return -sum(saved) / len(draws.times)


def made_up(seed: int, responsiveness: float) -> tuple[Effect, float]:
    """Alarms before 85% of urges, and 60 false ones. A delivered warning sets off more of them."""
    rng = np.random.default_rng(seed)
    glances = draw_glances(rng, HOUR)
    driver = Glancer(glances, rng, responsiveness, REACTION)
    onsets = np.array([each.onset for each in glances if rng.random() < 0.85])
    firsts = np.append(onsets - rng.uniform(0.2, 1.0, len(onsets)), rng.uniform(0, HOUR, 60))
    alarms: dict[float, bool] = {}
    last, warn = -np.inf, True
    for first in np.sort(firsts).tolist():
        warn = warn if first - last <= HORIZON + 2 else bool(rng.random() >= WITHHOLD)
        for time in (first, first + 0.1, first + 1.5)[: 3 if warn else 2]:
            alarms[time], last = warn, max(last, time)
            if warn:
                driver.warn(time)
    table = {"time": list(alarms), "alarm": [True] * len(alarms), "warn": list(alarms.values())}
    effect = warning_effect(table, driver.glances(), HORIZON, duration=HOUR)
    return effect, true_difference(effect, driver.urges)


def predicted(seed: int, responsiveness: float, strength: float = 0.5) -> tuple[Effect, float]:
    drive = GlanceDrive(
        FITTED + HOUR,
        sfreq=100,
        seed=seed,
        strength=strength,
        channels=CHANNELS,
        responsiveness=responsiveness,
        reaction_time=REACTION,
        tone_response=10,
    )
    whole = deepcopy(drive).recording()
    begin = next(each.onset + each.duration + 1 for each in whole.events if each.onset > FITTED)
    predictor = atp.Predictor(target="start", horizon=HORIZON, max_false_alarms=60)
    predictor.fit(whole.crop(0, FITTED)).new_session(withhold=WITHHOLD, seed=seed)
    drive.advance(begin)
    begin, alarms = drive.time, []
    while not drive.finished:
        samples, marks = drive.advance(0.1)
        for mark in marks:
            predictor.mark(mark.label, mark.onset - begin)
        made = [each for each in predictor.push(samples) if each.alarm]
        alarms += [each._replace(time=each.time + begin) for each in made]
        if any(each.warn for each in made):
            drive.warn()
    effect = warning_effect(alarms, drive.recording(), HORIZON, duration=drive.time)
    return effect, true_difference(effect, drive.urges)


def shares(runs: Sequence[tuple[Effect, float]]) -> dict[str, float]:
    """The truth is taken as each driver's own, and as the mean of all, which is the usual one."""
    mean = float(np.mean([truth for _, truth in runs]))
    return {
        "found": float(np.mean([effect.p_value < 0.05 for effect, _ in runs])),
        "covers_own": float(np.mean([e.interval[0] <= own <= e.interval[1] for e, own in runs])),
        "covers_mean": float(np.mean([e.interval[0] <= mean <= e.interval[1] for e, _ in runs])),
        "truth": mean,
        "estimate": float(np.mean([effect.difference for effect, _ in runs])),
    }


def scored(seed: int, precursor: float) -> dict[str, float]:
    """Half an hour of scores that rise by `precursor` spreads before an urge. All are heeded."""
    rng, duration, min_span = np.random.default_rng(seed), HOUR / 2, 5.0
    urges, times = draw_glances(rng, duration), np.arange(1, 10 * duration) / 10
    onsets = np.array([*(each.onset for each in urges), np.inf])
    scores = lfilter([0.6], [1, -0.8], rng.standard_normal(len(times)))
    scores += precursor * (onsets[onsets.searchsorted(times)] - times <= HORIZON)
    log, driver = WarningLog(WITHHOLD, seed), Glancer(urges, rng, 1.0, REACTION)
    alarms = scores > 2.5
    for time in times[log.draw(Decisions("start", times, scores, scores, alarms, scores), HORIZON)]:
        driver.warn(time)
    spans, true_spans = (spans_of(merged(g), "start", duration) for g in (driver.glances(), urges))
    common = HORIZON, min_span, 0.0, (), seed
    truth = assess(times[alarms], true_spans, *common)[0]
    found, blocks, _ = assess(times[alarms], spans, *common, 0.0, log.weights("start", HORIZON, 0))
    matched = matched_test(times, scores, spans, HORIZON, min_span, weights=blocks.weights)
    return {
        "true_sensitivity": truth.sensitivity,
        "sensitivity": found.sensitivity,
        "unweighted_sensitivity": assess(times[alarms], spans, *common)[0].sensitivity,
        "true_matched_auc": matched_test(times, scores, true_spans, HORIZON, min_span).auc,
        "matched_auc": matched.auc,
        "covers": found.accuracy_interval[0] <= truth.accuracy <= found.accuracy_interval[1],
        "passes_chance": found.p_value < 0.05,
        "passes_matched": matched.p_value < 0.05,
    }


def measure() -> dict[str, float]:
    figures = {}
    for drive, count in ((made_up, MADE_UP), (predicted, PREDICTED)):
        for name, responsiveness in (("ignores", 0.0), ("heeds_half", 0.5)):
            runs = [drive(seed, responsiveness) for seed in range(count)]
            figures |= {f"{drive.__name__}_{name}_{k}": v for k, v in shares(runs).items()}
    strong = shares([predicted(seed, 0.5, strength=1.0) for seed in range(STRONG)])
    figures |= {f"strong_heeds_half_{name}": value for name, value in strong.items()}
    for name, precursor in (("nothing", 0.0), ("precursor", 2.0)):
        rows = [scored(seed, precursor) for seed in range(SCORED)]
        figures |= {f"scored_{name}_{k}": float(np.mean([r[k] for r in rows])) for k in rows[0]}
    return figures
