"""Accuracy against precursor strength on simulated drives, plotted to docs/images."""

from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from atp.evaluation import evaluate, simulate_drive
from bench.accuracy import plain_linear

KINDS = {"ramp": "Slow ramp", "power": "Drop in band power"}
STRENGTHS = [0, 0.1, 0.25, 0.5, 1]
METHODS = ["default", "plain linear recipe", "paper"]
# No method was chosen on these.
SEEDS = range(100, 108)


def accuracies(kind: str, strength: float, seed: int) -> list[float]:
    drive = simulate_drive(1200, sfreq=130, seed=seed, precursor=kind, strength=strength)
    default, paper = (evaluate(drive, preset=p, target="start")[0] for p in ("default", "paper"))
    return [default.accuracy, plain_linear.accuracy(drive), paper.accuracy]


def measure() -> dict[str, float]:
    figure, figures = Figure(figsize=(8, 3.2), layout="constrained"), {}
    for axes, (kind, title) in zip(figure.subplots(1, 2, sharey=True), KINDS.items(), strict=True):
        jobs = (delayed(accuracies)(kind, each, seed) for each in STRENGTHS for seed in SEEDS)
        found = np.reshape(Parallel(-1)(jobs), (len(STRENGTHS), len(SEEDS), len(METHODS)))
        means, errors = found.mean(axis=1), found.std(axis=1, ddof=1) / len(SEEDS) ** 0.5
        for method, mean, error in zip(METHODS, means.T, errors.T, strict=True):
            axes.errorbar(STRENGTHS, mean, error, label=method, marker="o", markersize=3, capsize=2)
            figures |= {f"{kind} {s:g} {method}": m for s, m in zip(STRENGTHS, mean, strict=True)}
        axes.axhline(0.5, color="grey", linestyle=":")
        axes.set(title=f"{title} (simulated)", xlabel="Precursor strength")
    figure.axes[0].set(ylabel="Accuracy for start")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    folder = Path(__file__).parents[2] / "docs" / "images"
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "precursors.png", dpi=100)
    return figures
