"""A fitted predictor: throughput beside SciPy's band-pass, the delay of each call, and ageing."""

import time
import tracemalloc
from copy import deepcopy
from functools import partial

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import atp
from bench.speed.timing import best_of
from bench.speed.workload import SFREQ, SOS, band_pass, chunks, drive

PRESETS = ("paper", "default")
_STEPS = {"start": 100, "end": 25}


def stream(predictor: atp.Predictor, parts: list) -> tuple[np.ndarray, np.ndarray]:
    """The processor seconds that each `push` and each `mark` took."""
    pushes, marks, began = [], [], predictor.time
    for chunk, inside in parts:
        started = time.thread_time()
        predictor.push(chunk)
        pushes.append(time.thread_time() - started)
        for kind, at in inside:
            started = time.thread_time()
            predictor.mark(kind, began + at)
            marks.append(time.thread_time() - started)
    return np.array(pushes), np.array(marks)


def throughput(preset: str) -> dict[str, float]:
    fitted, parts = atp.Predictor(preset, "start").fit(drive()), list(chunks(later(), 10 * SFREQ))
    copies = [deepcopy(fitted) for _ in range(6)]
    times = best_of(
        5,
        atp=lambda: stream(copies.pop(), parts),
        sosfilt=lambda: band_pass(SOS, (chunk for chunk, _ in parts)),
    )
    return {
        "x_real_time": later().duration / times["atp"],
        "over_sosfilt": times["atp"] / times["sosfilt"],
    }


def beside_pyriemann() -> dict[str, float]:
    """`default` and a pipeline under preset `raw`, on one stream, with their learning.

    The pipeline's refits run on another thread, so this is the time of the whole process.
    """
    pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    fitted = {
        "default": atp.Predictor("default", "start").fit(drive()),
        "pyriemann": atp.Predictor("raw", "start", scorer=pipeline).fit(drive()),
    }
    figures = {}
    for name, size, seconds in (("10_s_chunks", 10 * SFREQ, 180), ("steps", _STEPS["start"], 60)):
        parts = list(chunks(later().crop(0, seconds), size))
        copies = {key: [deepcopy(each) for _ in range(3)] for key, each in fitted.items()}
        times = best_of(2, **{key: partial(_next, some, parts) for key, some in copies.items()})
        figures |= {f"{key}_x_real_time_in_{name}": seconds / each for key, each in times.items()}
        figures[f"pyriemann_over_default_in_{name}"] = times["pyriemann"] / times["default"]
    return figures


def _next(copies: list[atp.Predictor], parts: list) -> None:
    stream(copies.pop(), parts)


def later() -> atp.Recording:
    return drive(600, seed=1)


def delays(preset: str) -> dict[str, float]:
    """With both targets running, pushed a step of either at a time."""
    fitted, figures, slowest = atp.Predictor(preset).fit(drive()), {}, 0.0
    for target, step in _STEPS.items():
        pushes, marks = stream(deepcopy(fitted), list(chunks(later(), step)))
        figures[f"push_p99_percent_of_{target}_step"] = np.percentile(pushes, 99) * 1e5 / step
        slowest = max(slowest, marks.max())
    return {**figures, "slowest_mark_percent_of_step": slowest * 1000}


def ageing(preset: str) -> dict[str, float]:
    """Ten minutes, sixty times over. Copies from hours 1, 5 and 10 then take turns at one task."""
    predictor, aged = atp.Predictor(preset).fit(drive()), {}
    slabs, steps = list(chunks(later(), 10 * SFREQ)), list(chunks(later(), _STEPS["start"]))
    for tenth in range(1, 61):
        stream(predictor, slabs)
        if tenth % 6 == 0:
            aged[tenth // 6] = deepcopy(predictor)
    costs: dict[int, list] = {1: [], 10: []}
    for _ in range(3):
        for hour, measured in costs.items():
            pushes, marks = stream(deepcopy(aged[hour]), steps)
            measured.append((np.median(pushes), marks.mean(), marks.max()))
    young, old = (np.min(costs[hour], axis=0) for hour in (1, 10))
    return {
        "push_hour_10_over_1": old[0] / young[0],
        "mark_hour_10_over_1": old[1] / young[1],
        "slowest_mark_hour_10_percent_of_step": old[2] * 1000,
        **{f"megabytes_hour_{hour}": megabytes(aged[hour]) for hour in (1, 5, 10)},
    }


def megabytes(predictor: atp.Predictor) -> float:
    tracemalloc.start()
    copy = deepcopy(predictor)
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del copy
    return size / 1e6


def measure() -> dict[str, float]:
    with threadpool_limits(1):
        return beside_pyriemann() | {
            f"{preset}_{name}": float(value)
            for preset in PRESETS
            for part in (throughput, delays, ageing)
            for name, value in part(preset).items()
        }
