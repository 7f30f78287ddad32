"""Each heuristic of the budget, the threshold and the probability, switched off in turn.

It is run on recipe 2, which has them all. Features are computed once, and replayed for each.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import atp
from atp.core.blocks import Scores, scored_blocks
from atp.core.decision import Trace
from atp.core.spans import merged, spans_of
from atp.engine.alarms import budget, probability, threshold
from atp.engine.model import fit_learner
from atp.engine.options import Options
from atp.engine.streams import front_end_for, stream_rows
from atp.engine.training_features import extract_training_features
from atp.evaluation import simulate_drive
from atp.evaluation.replay.stored_rows import replay_rows
from bench.accuracy.drivers import TASK
from bench.accuracy.real_eeg import TASKS

BUDGET: dict[str, list[tuple[Any, str, Any]]] = {
    "steering": [(budget.Budget, "account", lambda *_: None)],
    "aiming under the budget": [(budget, "_AIM", 1.0)],
    "a faster answer to a large surplus": [(budget, "_URGENCY", 1e-6)],
    "lowering after a silence": [(budget, "_PATIENCE", np.inf)],
    "the limit on waiting": [
        (each, "most_waiting", lambda _: None) for each in (budget, threshold)
    ],
    "early time of long spans": [(threshold, "_above", lambda levels, *_: 0.0 * levels)],
}
NO_BUDGET: dict[str, list[tuple[Any, str, Any]]] = {
    "smoothing the hits": [(threshold, "_smoothed", lambda hits, *_: hits)],
    "steering to the event rate": [(probability, "_GAIN", 0.0)],
    "the shift early in a span": [(probability.EventRate, "_early_shift", lambda _: 0.0)],
    "its start from the fit": [(probability.EventRate, "add_early", lambda *_: None)],
    "the prior on slopes": [(probability, "_SLOPE_SD", np.array([1e3, 1e3]))],
}


def tasks(folder: Path) -> Iterator[tuple[str, atp.Recording, atp.Recording, dict, int]]:
    """A name, the training and the test recording, the settings, and a budget."""
    paths = sorted((folder / "drowsy").rglob("*_eeg.edf"))
    for number, path in enumerate(paths):
        own, test = atp.read_recording(paths[number ^ 1]), atp.read_recording(path)
        for preset in ("default", "paper"):
            yield f"drivers, {preset}", own, test, TASK | {"preset": preset}, 30
        yield "drivers, scores 1 higher", own, test, TASK | {"shift": 1.0}, 30
    for file, events, settings in list(TASKS.values())[:3]:
        whole = atp.read_recording(folder / "events" / file, events and folder / "events" / events)
        half = whole.duration / 2
        yield "movements", whole.crop(0, half), whole.crop(half), settings, 300
    for seed in range(3):
        whole = simulate_drive(1800, sfreq=128, seed=seed, strength=0.25)
        yield (
            "simulated, two minutes to fit",
            whole.crop(0, 120),
            whole.crop(120, 420),
            {"target": "start"},
            60,
        )
        yield "simulated", whole.crop(0, 600), whole.crop(600), {"target": "start"}, 60


def variants(own: atp.Recording, test: atp.Recording, settings: dict, most: int) -> Iterator:
    given = {**settings, "recipe": 2}
    shift = given.pop("shift", 0.0)
    features = extract_training_features(own, Options.from_keywords(given))
    options, (montage, sfreq) = features.options, features.input_format
    front_end = front_end_for(montage, options, test.channels, sfreq)
    made = stream_rows(test, front_end, {0: options.shared.extractor(montage, sfreq)})
    times, rows = map(np.concatenate, list(zip(*made, strict=True))[1:])
    spans = spans_of(merged(test.events), "start", test.duration)
    stops = np.array([span.stop if span.has_event else np.inf for span in spans] + [np.inf])
    for has_budget, switches in ((True, BUDGET), (False, NO_BUDGET)):
        used = Options.from_keywords(given | {"max_false_alarms": most} if has_budget else given)
        blocks = scored_blocks(spans, used.shared.horizon, used.shared.min_span)
        for name, changes in {"nothing": [], **switches}.items():
            with ExitStack() as stack:
                for change in changes:
                    stack.enter_context(patch.object(*change))
                columns, learner, _ = fit_learner(
                    "start",
                    used.shared,
                    features.columns["start"],
                    sfreq,
                    features.examples["start"],
                )
                learner.policy.add_early_events(features.early_counts["start"])
                score = learner.scorer.score
                learner.scorer.score = lambda rows, score=score: score(rows) + shift
                trace = Trace.of(replay_rows(learner, spans, times, rows.take(columns, axis=1)))
            scores = Scores.of(blocks, trace.times[trace.alarms])
            came = stops[stops.searchsorted(trace.times, "right")] - trace.times <= blocks.horizon
            skill = 1 - np.mean((trace.probabilities - came) ** 2) / came.var()
            spent = scores.false_alarms_per_hour / most
            yield (
                (f"budget, without {name}", (scores.sensitivity, scores.specificity, spent))
                if has_budget
                else (
                    f"without {name}",
                    (scores.accuracy, skill, trace.probabilities.mean() / came.mean()),
                )
            )


def measure() -> dict[str, str]:
    if "ATP_DATA" not in os.environ:
        return {"skipped": "set ATP_DATA to the folder of public recordings"}
    found: dict[str, list] = {}
    for task, *rest in tasks(Path(os.environ["ATP_DATA"])):
        for name, figures in variants(*rest):
            found.setdefault(f"{task}: {name}", []).append(figures)
    said = {
        "columns, budget": "sensitivity, specificity, share of the budget spent (lowest-highest)",
        "columns, no budget": "accuracy, Brier skill, stated over real rate (lowest-highest)",
    }
    for name, table in ((name, np.array(each)) for name, each in found.items()):
        means = " ".join(f"{mean:.3f}" for mean in table.mean(axis=0))
        said[name] = f"{means} ({table[:, -1].min():.2f}-{table[:, -1].max():.2f})"
    return said
