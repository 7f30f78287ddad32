"""What a study is to do, and the recordings that it will do it on."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from atp.core.errors import InputError, listed, notice, printable
from atp.core.recording import Recording, as_recording
from atp.evaluation.notices import collected_notices
from atp.evaluation.people import People, people_of
from atp.evaluation.scoring import check_seed
from atp.evaluation.training import PredictorOrPath
from atp.evaluation.variants import several
from atp.io.inspection import find_recordings
from atp.io.output import output_folder
from atp.io.read import read_recording
from atp.io.read_options import ReadOptions
from atp.io.signals import check_signal_file
from atp.settings.checks import number, one_of

PathOrRecording = str | os.PathLike[str] | Recording


@dataclass(frozen=True)
class Failure:
    """A recording that gave no result, and why."""

    recording: str
    error: str


@dataclass(frozen=True, eq=False)
class StudyRecording:
    """A file or a `Recording`, with its name and person. Paths are absolute, for remote workers."""

    name: str
    origin: Path | Recording
    reading: Mapping[str, Any]
    label: str | None = None
    person: str = ""

    def read(self) -> Recording:
        if isinstance(self.origin, Recording):
            recording = copy(self.origin)
        else:
            recording = read_recording(self.origin, **self.reading)
        recording.name = self.name
        return as_recording(recording, "A study", self.label)

    @property
    def path(self) -> str:
        return self.origin.as_posix() if isinstance(self.origin, Path) else self.name

    def size(self) -> int:
        """About how many bytes of samples it holds."""
        if isinstance(self.origin, Recording):
            return 2 * self.origin.n_samples * len(self.origin.channels)
        return os.path.getsize(self.origin) if os.path.isfile(self.origin) else 0

    @cached_property
    def identity(self) -> str | int:
        """The same for two ways to reach one recording."""
        return os.path.realpath(self.origin) if isinstance(self.origin, Path) else id(self.origin)


def about(name: str, message: str) -> str:
    """A message for the terminal that says which recording it concerns."""
    return printable(message if name in message else f"{name}: {message}")


def find_sources(
    given: Iterable[PathOrRecording], reading: Mapping[str, Any], label: str | None = None
) -> tuple[list[StudyRecording], list[Failure]]:
    """Folders are replaced by their recordings. One that holds none is a failure."""
    origins: list[Path | Recording] = []
    failures = []
    for each in given:
        if isinstance(each, Recording):
            origins.append(each)
            continue
        try:
            origins += [_absolute(path) for path in find_recordings([Path(each)])]
        except InputError as error:
            failures.append(Failure(_encodable(str(each)), str(error)))
    origins = list(dict.fromkeys(origins))
    if "{" not in str(reading.get("signal_file") or "{"):
        reading = {**reading, "signal_file": _absolute(reading["signal_file"])}
    if reading.get("events"):
        reading = {**reading, "events": _absolute(reading["events"])}
    named = zip(distinct_names(origins), origins, strict=True)
    return [StudyRecording(name, origin, reading, label) for name, origin in named], failures


def _absolute(path: str | Path) -> Path:
    # Links are not followed: an event table lies beside the link, not beside its target.
    path = Path(path).expanduser().absolute()
    return path.parent.resolve() / path.name if ".." in path.parts else path


def distinct_names(origins: Sequence[Path | Recording]) -> list[str]:
    """File names, with as much of their folders as tells equal ones apart."""
    names: dict[str, None] = {}
    paths: dict[str, list[Path]] = {}
    for origin in origins:
        if isinstance(origin, Path):
            paths.setdefault(origin.name, []).append(origin)
    for origin in origins:
        name = origin.name
        if isinstance(origin, Path) and len(paths[name]) > 1:
            name = origin.relative_to(os.path.commonpath(paths[name])).as_posix()
        name = _encodable(name)
        numbered = (f"{name} ({number})" if number > 1 else name for number in count(1))
        names[next(each for each in numbered if each not in names)] = None
    return list(names)


def _encodable(name: str) -> str:
    """A file name may hold bytes that are not text, which Parquet and HTML cannot store."""
    return name.encode(errors="replace").decode()


PROTOCOLS = ("split", "other-sessions", "other-people", "all-others")


@dataclass(frozen=True)
class Plan:
    """What a study reads, what each test is trained on, where it runs and where it writes."""

    recordings: Sequence[PathOrRecording]
    reading: Mapping[str, Any] = field(default_factory=dict)
    train: Sequence[PathOrRecording] = ()
    train_events: Any = None
    train_fraction: float = 0.5
    seed: int = 0
    jobs: int | None = None
    scheduler: str | None = None
    out: str | os.PathLike[str] | None = None
    protocol: str = "split"
    person: People | None = None
    model: PredictorOrPath | None = None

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


def as_inputs(
    given: Any, taker: str, reading: Mapping[str, Any] | None = None
) -> list[PathOrRecording]:
    """Paths and recordings, from one or several of those or of MNE Raws, or a dict by name."""
    each = list(given.values()) if isinstance(given, Mapping) else several(given)
    if given is not None and not each and taker == "train":
        raise InputError("train holds no recordings. Give some, or leave it out.")
    if reading and any(isinstance(one, Recording) for one in each):
        notice("`reading` is for files and Raws. A Recording has been read, and stays as it is.")
    found = [_taken(one, taker, reading or {}) for one in each]
    return list(map(_named, given, found)) if isinstance(given, Mapping) else found


def _taken(given: Any, taker: str, reading: Mapping[str, Any]) -> PathOrRecording:
    if isinstance(given, str | os.PathLike):
        return given
    if reading and hasattr(given, "annotations"):
        return Recording.from_mne(given, **reading)
    return as_recording(given, taker)


def _named(name: object, given: PathOrRecording) -> Recording:
    if not isinstance(given, Recording):
        raise InputError(
            "A dict gives names to Recordings and Raws, and files have their own. Give a list of "
            "paths, and say whose they are with `person`."
        )
    named = copy(given)
    named.name = str(name)
    return named


class StudyInputs(NamedTuple):
    """The recordings to test, those of `--train`, and what went wrong in finding them."""

    tests: list[StudyRecording]
    train: list[StudyRecording]
    failures: list[Failure]
    warnings: list[str]


def find_inputs(plan: Plan, label: str | None = None) -> StudyInputs:
    """Find the plan's recordings and people. `label` is the setting, which affects reading."""
    sources, failures = find_sources(plan.recordings, plan.reading, label)
    train = _training_sources(plan, label)
    sources = _without(train, sources)
    check_signal_file(plan.reading, len(sources) + len(plan.train))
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
    return StudyInputs(tests, train, failures, warnings)


def _training_sources(plan: Plan, label: str | None) -> list[StudyRecording]:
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


def _without(
    train: Sequence[StudyRecording], sources: Sequence[StudyRecording]
) -> list[StudyRecording]:
    trained = {each.identity for each in train}
    shared = [source.name for source in sources if source.identity in trained]
    if sources and len(shared) == len(sources):
        raise InputError(
            f"{listed(shared, 3)} would be tested on what it was fitted on. Give --train another "
            "session, or leave it out to fit on the first part. With --protocol, each is tested "
            "after a fit on the others."
        )
    if len(shared) > 1:
        notice(f"{listed(shared, 3)} are training recordings, so they are not tested.")
    elif shared:
        notice(f"{shared[0]} is the training recording, so it is not tested.")
    return [source for source in sources if source.identity not in trained]
