"""Timing on one core."""

import time
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def seconds(job: Callable[[], object]) -> float:
    """The processor time that a job takes."""
    with threadpool_limits(1):
        started = time.process_time()
        job()
        return time.process_time() - started


def best_of(rounds: int, **jobs: Callable[[], object]) -> dict[str, float]:
    """Each job's shortest time, warm. They take turns, so that a busy spell falls on all."""
    times = [{name: seconds(job) for name, job in jobs.items()} for _ in range(rounds + 1)]
    return {name: min(each[name] for each in times[1:]) for name in jobs}
