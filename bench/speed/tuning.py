"""Table IV's whole grid for one recording, beside evaluating each of its settings apart."""

from functools import partial

from atp.evaluation import evaluate, simulate_drive, tune
from bench.speed.timing import seconds

DURATION, SFREQ = 1200, 1000


def measure(every: int = 7) -> dict[str, float]:
    """Processor seconds on one core, warm, with the samples in memory.

    Every 7th setting is evaluated apart, and their time scaled to the whole grid. No axis has 7
    values, so each value takes its turn. `every=1` evaluates them all.
    """
    drive = simulate_drive(DURATION, sfreq=SFREQ, strength=0.5)
    tune(drive, preset="paper", grid={"band": [[8, 13], [2, 50]]})
    trials, apart_seconds = {}, 0.0
    tune_seconds = seconds(lambda: trials.update(tune(drive, preset="paper").trials))
    for target, tried in trials.items():
        apart = partial(evaluate, drive, preset="paper", target=target)
        times = [seconds(partial(apart, **trial.values)) for trial in tried[::every]]
        apart_seconds += sum(times) / len(times) * len(tried)
    return {
        "settings": sum(map(len, trials.values())),
        "tune_seconds": tune_seconds,
        "apart_seconds": apart_seconds,
        "ratio": apart_seconds / tune_seconds,
    }
