"""How often timing alone passes each test: regular events with after-effects, and no precursor."""

import numpy as np

import atp
from atp.evaluation import evaluate
from atp.evaluation.group import group_of

SEEDS, EVENTS, SFREQ, CHANNELS = 200, 60, 128, ["Fz", "Cz", "Pz", "Oz"]
GROUP_SIZE, GROUPS = 8, 1000


def regular_recording(seed: int) -> atp.Recording:
    """An event every 8 s, give or take 0.8. Each leaves a slow potential and extra beta behind."""
    rng = np.random.default_rng(seed)
    onsets = np.cumsum(rng.normal(8, 0.8, EVENTS))
    times = np.arange(round(SFREQ * (onsets[-1] + 2))) / SFREQ
    fading = np.exp((np.append(0, onsets)[onsets.searchsorted(times, "right")] - times) / 4)
    effect = fading * (30 + 40 * np.sin(2 * np.pi * 18 * times))
    data = rng.normal(0, 10, (len(CHANNELS), len(times)))
    data += rng.uniform(0.5, 1, (len(CHANNELS), 1)) * effect
    return atp.Recording(data, SFREQ, CHANNELS, map(atp.Event, onsets), name=f"sub-{seed}")


def measure() -> dict[str, float]:
    """Shares with p < 0.05. The groups are drawn at random from the same recordings."""
    figures = {}
    for mode in ("learning", "frozen"):
        settings = {"target": "start", "frozen": mode == "frozen"}
        results = [evaluate(regular_recording(seed), **settings)[0] for seed in range(SEEDS)]
        rng = np.random.default_rng(0)
        draws = (rng.choice(SEEDS, GROUP_SIZE, replace=False) for _ in range(GROUPS))
        groups = [group_of([results[at] for at in drawn]) for drawn in draws]
        for name, some in (("recordings", results), ("groups", groups)):
            for test in ("p_value", "matched_p"):
                passed = [getattr(each, test) < 0.05 for each in some]
                figures[f"{mode}_{name}_{test}"] = float(np.mean(passed))
        figures[f"{mode}_matched_auc"] = float(np.mean([each.matched_auc for each in results]))
    return figures
