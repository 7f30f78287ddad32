"""The drivers' benchmark of docs/results.md, beside pyRiemann and CSP on the same terms."""

import logging
import os
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import atp
from atp.core.blocks import Scores
from atp.evaluation import Result, evaluate
from atp.evaluation.measures import detail_of
from bench.accuracy import riemann

TASK = {"target": "start", "horizon": 3.0, "min_span": 8.0}
BUDGET = {"max_false_alarms": 30}
FIGURES = ("accuracy", "matched_auc", "sensitivity", "specificity", "false_alarms_per_hour")


def without(drive: atp.Recording, row: int) -> atp.Recording:
    data = drive.data.copy()
    data[row] = 0.0
    return atp.Recording(data, drive.sfreq, drive.channels, drive.events, name=drive.name)


def probabilities(predictor: atp.Predictor, drive: atp.Recording) -> np.ndarray:
    """Each decision's probability, and whether an event did come within its horizon."""
    decisions = predictor.run(drive)
    times = np.array([each.time for each in decisions])
    onsets = np.append([event.onset for event in drive.events], np.inf)
    came = onsets[onsets.searchsorted(times, "right")] - times <= TASK["horizon"]
    return np.array([[each.probability for each in decisions], came])


def caught_in_hindsight(result: Result) -> float:
    """The sensitivity at the lowest fixed threshold that kept to the budget in this very test.

    No method could know that threshold, but it compares all at one rate of false alarms.
    """
    detail, caught = detail_of(result), 0.0
    for level in np.quantile(detail.trace.scores, 1 - np.geomspace(1e-4, 0.2, 200)):
        found = Scores.of(detail.blocks, detail.trace.times[detail.trace.scores > level])
        if found.false_alarms_per_hour > BUDGET["max_false_alarms"] or found.specificity < 0.95:
            break
        caught = found.sensitivity
    return caught


def trials(test: atp.Recording, own: atp.Recording, others: list[atp.Recording]) -> Iterator:
    fitted, crowd = atp.Predictor(**TASK).fit(own), atp.Predictor(**TASK).fit(others)
    yield "default", evaluate(test, model=fitted)
    yield "default, budget", evaluate(test, train=own, **TASK, **BUDGET)
    yield "default, with clock", evaluate(test, train=own, **TASK, with_clock=True)
    yield "default, frozen", evaluate(test, model=fitted, frozen=True)
    yield "default, O1 lost", evaluate(without(test, 0), model=fitted)
    yield "default, O2 lost", evaluate(without(test, 1), model=fitted)
    yield "others, frozen", evaluate(test, model=crowd, frozen=True)
    yield "others, then online", evaluate(test, model=crowd)
    yield "others and own", evaluate(test, model=deepcopy(crowd).partial_fit(own))
    yield "paper", evaluate(test, train=own, **TASK, preset="paper")
    yield "paper, budget", evaluate(test, train=own, **TASK, **BUDGET, preset="paper")
    for name, peer in riemann.peers().items():
        yield name, evaluate(test, train=own, **TASK, **peer)
        yield f"{name}, budget", evaluate(test, train=own, **TASK, **BUDGET, **peer)


def one_drive(path: Path, paths: list[Path]) -> tuple[dict[str, list[float]], np.ndarray]:
    # A worker would otherwise tell of each drive's bad signal at every fit.
    logging.getLogger("atp").setLevel(logging.ERROR)
    person = path.name.partition("_")[0]
    (own,) = (atp.read_recording(p) for p in paths if p != path and p.name.startswith(person))
    others = [atp.read_recording(p) for p in paths if not p.name.startswith(person)]
    test, figures = atp.read_recording(path), {}
    for name, (result,) in trials(test, own, others):
        figures[name] = [caught_in_hindsight(result), *(getattr(result, f) for f in FIGURES)]
        if name == "default":
            figures["clock"] = [np.nan, result.clock_accuracy, *[np.nan] * 4]
    return figures, probabilities(atp.Predictor(**TASK).fit(own), test)


def calibration(stated: np.ndarray, came: np.ndarray) -> tuple[float, float, float]:
    """Stated over real rate, overall and in the top 5%; and the Brier skill over the real rate."""
    top = stated >= np.quantile(stated, 0.95)
    skill = 1 - np.mean((stated - came) ** 2) / came.var()
    return stated.mean() / came.mean(), stated[top].mean() / came[top].mean(), skill


def measure() -> dict[str, str]:
    if "ATP_DATA" not in os.environ:
        return {"skipped": "set ATP_DATA to the folder of public recordings"}
    paths = sorted(Path(os.environ["ATP_DATA"], "drowsy").rglob("*_eeg.edf"))
    drives, chances = zip(*Parallel(-1)(delayed(one_drive)(p, paths) for p in paths), strict=True)
    said = {"columns": f"caught in hindsight, {', '.join(FIGURES)} (lowest-highest of the last)"}
    for name in drives[0]:
        table = np.array([each[name] for each in drives], dtype=float)
        means = " ".join(f"{mean:.3f}" for mean in table.mean(axis=0))
        said[name] = f"{means} ({table[:, -1].min():.0f}-{table[:, -1].max():.0f})"
    words = "stated over real {:.2f}, in the top 5% {:.2f}; Brier skill {:.3f}"
    said["probability, pooled"] = words.format(*calibration(*np.hstack(chances)))
    by_drive = np.array([calibration(*each) for each in chances])
    for name, summary in {"mean": np.mean, "lowest": np.min, "highest": np.max}.items():
        said[f"probability, {name} of drives"] = words.format(*summary(by_drive, axis=0))
    return said
