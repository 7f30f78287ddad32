"""What a study is to do, and the recordings that it will do it on."""

import os
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from atp.core.errors import InputError, notice
from atp.core.quoting import listed
from atp.core.recording import Recording, as_recording
from atp.evaluation.people import People, people_of
from atp.evaluation.protocol import several
from atp.evaluation.scoring import check_seed
from atp.evaluation.studies.notices import collected_notices
from atp.evaluation.studies.sources import Failure, Given, Source, find_sources
from atp.evaluation.teaching import Model
from atp.io.output_folder import output_folder
from atp.io.read_options import ReadOptions
from atp.settings.checks import number, one_of

PROTOCOLS = ("split", "other-sessions", "other-people", "all-others")


@dataclass(frozen=True)
class Plan:
    """What a study reads, what teaches each test, where it runs and where it writes."""

    recordings: Sequence[Given]
    reading: Mapping[str, Any] = field(default_factory=dict)
    train: Sequence[Given] = ()
    train_events: Any = None
    train_fraction: float = 0.5
    seed: int = 0
    jobs: int | None = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None
    protocol: str = "split"
    person: People | None = None
    model: Model | None = None

    def __post_init__(self) -> None:
        # A fault that is common to all recordings is reported once, before any work.
        ReadOptions.from_keywords({k: v for k, v in self.reading.items() if k != "events"})
        for events in (self.reading.get("events"), self.train_events):
            if not isinstance(events, str | os.PathLike | None):
                raise InputError(
                    f"A study takes an event table's path, not {type(events).__name__}. For events "
                    "in memory, give it atp.Recording.from_mne(raw, events=...)."
                )
        number(0.01, 0.99)("train_fraction", self.train_fraction)
        check_seed("seed", self.seed)
        one_of(*PROTOCOLS)("protocol", self.protocol)
        if self.jobs is not None and self.jobs != -1:
            number(1, 4096, whole=True)("jobs", self.jobs)
        if not self.recordings:
            raise InputError("There are no recordings. Name a file or a folder of them.")
        if self.train_events and all(isinstance(each, Recording) for each in self.train):
            raise InputError("--train-events belongs to a training file. Give it with --train.")
        if self.train and self.protocol != "split":
            raise InputError("--train and --protocol both say what to fit on. Give one.")
        if self.scheduler is not None and not str(self.scheduler).strip():
            raise InputError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
        if self.jobs and self.scheduler:
            raise InputError("--jobs is for this machine and --scheduler for a cluster. Give one.")

    @property
    def folder(self) -> Path | None:
        return None if self.out is None else Path(self.out).absolute()

    @property
    def splits(self) -> bool:
        """Whether each recording is fitted on its own first part."""
        return self.protocol == "split" and not self.train and self.model is None


def inputs(given: Any, taker: str, reading: Mapping[str, Any] | None = None) -> list[Given]:
    """Paths and recordings, from one or several of those or of MNE Raws, or a dict by name."""
    each = list(given.values()) if isinstance(given, Mapping) else several(given)
    if given is not None and not each and taker == "train":
        raise InputError("train holds no recordings. Give some, or leave it out.")
    if reading and any(isinstance(one, Recording) for one in each):
        notice("`reading` is for files and Raws. A Recording has been read, and stays as it is.")
    found = [_taken(one, taker, reading or {}) for one in each]
    return list(map(_named, given, found)) if isinstance(given, Mapping) else found


def _taken(given: Any, taker: str, reading: Mapping[str, Any]) -> Given:
    if isinstance(given, str | os.PathLike):
        return given
    if reading and hasattr(given, "annotations"):
        return Recording.from_mne(given, **reading)
    return as_recording(given, taker)


def _named(name: object, given: Given) -> Recording:
    if not isinstance(given, Recording):
        raise InputError(
            "A dict gives names to Recordings and Raws, and files have their own. Give a list of "
            "paths, and say whose they are with `person`."
        )
    named = copy(given)
    named.name = str(name)
    return named


class Cast(NamedTuple):
    """The recordings to test, those of `--train`, and what went wrong in finding them."""

    tests: list[Source]
    train: list[Source]
    failures: list[Failure]
    warnings: list[str]


def cast_of(plan: Plan, label: str | None = None) -> Cast:
    """`label` is the setting, which can change how a recording is read."""
    sources, failures = find_sources(plan.recordings, plan.reading, label)
    train = _training_sources(plan, label)
    sources = _without(train, sources)
    if plan.reading.get("events") and len(sources) > 1:
        notice(
            f"--events gives all {len(sources)} recordings the same events. For each to have its "
            "own, leave it out and put NAME_events.tsv beside each file."
        )
    if plan.train_fraction != Plan.train_fraction and not plan.splits:
        notice("Each recording is tested whole, so --train-fraction is not used.")
    people = people_of({each.name: each.path for each in sources}, plan.person)
    warnings = []
    if (unknown := [name for name, person in people.items() if not person]) and len(people) > 1:
        warnings.append(
            f"Nothing says whose recordings {listed(unknown, 3)} are, so each counts as a person "
            "of their own. If some share a person, say so with --person."
        )
        notice(warnings[0])
    if plan.out is not None:
        output_folder(Path(plan.out))
    tests = [replace(each, person=people[each.name] or each.name) for each in sources]
    return Cast(tests, train, failures, warnings)


def _training_sources(plan: Plan, label: str | None) -> list[Source]:
    found, failures = find_sources(plan.train, {**plan.reading, "events": plan.train_events}, label)
    if failures:
        raise InputError(f"--train: {failures[0].error}")
    if plan.train_events and len(found) > 1:
        raise InputError(
            f"--train-events is for one training file, and there are {len(found)}. Put "
            "NAME_events.tsv beside each."
        )
    with collected_notices():
        if len(found) == 1 and not found[0].read().events:
            raise InputError(f"{found[0].name} has no events. Give them with --train-events.")
    return found


def _without(train: Sequence[Source], sources: Sequence[Source]) -> list[Source]:
    taught = {each.identity for each in train}
    shared = [source.name for source in sources if source.identity in taught]
    if sources and len(shared) == len(sources):
        raise InputError(
            f"{listed(shared, 3)} would be tested on what it was fitted on. Give --train another "
            "session, or leave it out to fit on the first part. --protocol takes turns."
        )
    if len(shared) > 1:
        notice(f"{listed(shared, 3)} are training recordings, so they are not tested.")
    elif shared:
        notice(f"{shared[0]} is the training recording, so it is not tested.")
    return [source for source in sources if source.identity not in taught]
