"""The same job on many recordings, where one that fails does not lose the others."""

import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from atp.core.errors import InputError, notice
from atp.core.recording import Recording
from atp.evaluation.scoring import check_seed
from atp.evaluation.studies.notices import collected_notices
from atp.evaluation.studies.sources import Failure, Given, Source, about, find_sources
from atp.evaluation.studies.workers import Outcome, on_cluster, on_cores, one_thread
from atp.io.output_folder import output_folder
from atp.io.read_options import ReadOptions
from atp.settings.checks import number

Value = TypeVar("Value")
# Called with each further share of the whole work that is done.
Shares = Callable[[float], None]


@dataclass(frozen=True)
class Plan:
    """What a study reads, how it splits and scores, where it runs and where it writes."""

    recordings: Sequence[Given]
    reading: Mapping[str, Any] = field(default_factory=dict)
    train: Given | None = None
    train_events: Any = None
    train_fraction: float = 0.5
    seed: int = 0
    jobs: int | None = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        # A fault that is common to all recordings is reported once, before any work.
        ReadOptions.from_keywords({k: v for k, v in self.reading.items() if k != "events"})
        number(0.01, 0.99)("train_fraction", self.train_fraction)
        check_seed("seed", self.seed)
        if self.jobs is not None and self.jobs != -1:
            number(1, 4096, whole=True)("jobs", self.jobs)
        if not self.recordings:
            raise InputError("There are no recordings. Name a file or a folder of them.")
        for each in (*self.recordings, self.train or ""):
            if not isinstance(each, str | os.PathLike | Recording):
                raise InputError(f"Give a path or an atp.Recording, not {type(each).__name__}.")
        if self.train_events and (self.train is None or isinstance(self.train, Recording)):
            raise InputError("--train-events belongs to a training file. Give it with --train.")
        if self.scheduler is not None and not str(self.scheduler).strip():
            raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
        if self.jobs and self.scheduler:
            raise InputError("--jobs is for this machine and --scheduler for a cluster. Give one.")

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out).absolute()

    def command(self, name: str, settings_file: str = "settings.toml") -> str | None:
        """The command line that repeats it, unless a recording came from memory."""
        if any(isinstance(each, Recording) for each in (*self.recordings, self.train)):
            return None
        share = {"train_fraction": self.train_fraction}
        flags = {"train": self.train, "train_events": self.train_events} if self.train else share
        words = ["atp", name, *map(str, self.recordings), "--settings", settings_file]
        for flag, value in {**self.reading, **flags, "seed": self.seed or None}.items():
            if isinstance(value, Mapping):
                value = [f"{role}={column}" for role, column in value.items()]
            if value is not None:
                parts = value if isinstance(value, list | tuple) else [value]
                words += ["--" + flag.replace("_", "-"), ",".join(map(str, parts))]
        return shlex.join(words)


def run_plan(
    plan: Plan, job: Callable[..., Value], progress: Shares | None = None
) -> tuple[list[Value], list[Failure]]:
    """Call `job(recording, progress=, train=, train_fraction=, seed=)` on each recording."""
    sources, failures = find_sources(plan.recordings, plan.reading)
    train = _training_source(plan)
    if train:
        sources = _without(train, sources)
    if plan.reading.get("events") and len(sources) > 1:
        notice(
            f"--events gives all {len(sources)} recordings the same events. For each to have its "
            "own, leave it out and put NAME_events.tsv beside each file."
        )
    if plan.out is not None:
        output_folder(Path(plan.out))
    job = partial(job, train_fraction=plan.train_fraction, seed=plan.seed)
    # With the largest first, no core is left alone with a long one at the end.
    queue = sorted(sources, key=Source.size, reverse=True)
    tasks = [partial(_read_and_run, job, source, train) for source in queue]
    finished: Iterator[tuple[int, Outcome]]
    if plan.scheduler is not None:
        finished = on_cluster(tasks, plan.scheduler)
    elif len(tasks) == 1:
        finished, progress = iter([(0, _in_the_open(partial(tasks[0], progress)))]), None
    else:
        finished = on_cores(tasks, plan.jobs)
    outcomes = {}
    for at, outcome in finished:
        outcomes[queue[at].name] = outcome
        for message in outcome.notices:
            notice(about(queue[at].name, message))
        if progress:
            progress(1 / len(tasks))
    ordered = [(source.name, outcomes[source.name]) for source in sources]
    failures += [Failure(name, each.error) for name, each in ordered if each.error is not None]
    return [each.value for _, each in ordered if each.error is None], failures


def _read_and_run(
    job: Callable[..., Value], source: Source, train: Source | None, progress: Shares | None = None
) -> Value:
    return job(source.read(), progress=progress, train=train.read() if train else None)


def _in_the_open(task: Callable[[], Any]) -> Outcome:
    """A lone recording's notices are shown as they arise."""
    try:
        with one_thread():
            return Outcome(task())
    except (InputError, OSError) as error:
        return Outcome(error=str(error))


def _training_source(plan: Plan) -> Source | None:
    if plan.train is None:
        return None
    found, _ = find_sources([plan.train], {**plan.reading, "events": plan.train_events})
    if len(found) != 1:
        raise InputError(f"--train takes one recording, and {plan.train} holds {len(found)}.")
    with collected_notices():
        if not found[0].read().events:
            raise InputError(f"{found[0].name} has no events. Give them with --train-events.")
    return found[0]


def _without(train: Source, sources: Sequence[Source]) -> list[Source]:
    others = [source for source in sources if not source.is_same(train)]
    if sources and not others:
        raise InputError(
            f"{train.name} would be tested on what it was fitted on. Give --train another "
            "session, or leave it out to fit on the first part."
        )
    if len(others) < len(sources):
        notice(f"{train.name} is the training recording, so it is not tested.")
    return others
