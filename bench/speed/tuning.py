"""Table IV's grid and Table V's 16 cells for one recording, beside each setting evaluated apart."""

from functools import partial

from atp import Recording
from atp.evaluation import ablate, evaluate, simulate_drive, tune
from bench.speed.timing import seconds

DURATION, SFREQ = 1200, 1000
TABLE_V = {"band": [[8, 13], [13, 30], [2, 50], [1, 100]], "horizon": [0.4, 0.6, 0.8, 1.0]}


def table_share(drive: Recording, train: Recording | None = None) -> float:
    """The time of the 16 cells together, over that of 16 evaluations."""
    task = {"preset": "paper", "target": "start", "train": train}
    cells = []
    together = seconds(lambda: cells.extend(ablate(drive, grid=TABLE_V, **task)))
    return together / sum(seconds(partial(evaluate, drive, **task, **c.values)) for c in cells)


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
        "table_share": table_share(drive),
        "table_share_with_train": table_share(
            drive.crop(DURATION / 2), drive.crop(0, DURATION / 2)
        ),
    }
