"""Runs a study's tasks here, on local cores or on Dask. One that fails loses no other."""

import gc
import io
import mmap
import pickle
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

from threadpoolctl import ThreadpoolController

from atp.core.errors import InputError, notice
from atp.core.extras import how_to_install
from atp.core.plugins import Plugin
from atp.core.recording import Progress
from atp.evaluation.notices import collected_notices, each_notice_once
from atp.evaluation.studies.plan import Failure, Plan, StudyRecording, about
from atp.evaluation.workers import pool
from atp.features.streaming.threads import on_one_thread

_ALIGNMENT = 64
# Each mapping holds a file open, and a fit holds parts of hundreds of values, so they share both.
_VALUES_IN_A_FILE = 32
_MAPPED: "WeakValueDictionary[Path, mmap.mmap]" = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class InMemory:
    """A value in memory. Tasks may share it, so they must not change it."""

    value: Any

    def get(self) -> Any:
        return self.value


@dataclass(frozen=True, eq=False)
class Memmapped:
    """A value whose arrays are in a file, and are read only as far as they are used.

    As with one that is `InMemory`, tasks must not change it.
    """

    pickled: bytes
    path: Path
    extents: list[tuple[int, int]]
    # Left out of the pickle, since it may take the workers' own pickler to carry them.
    plugins: list[Plugin]

    def get(self) -> Any:
        mapped = _MAPPED.get(self.path)
        if mapped is None or any(end > len(mapped) for _, end in self.extents[-1:]):
            with self.path.open("rb") as file:
                mapped = _MAPPED[self.path] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        memory = memoryview(mapped)
        reader = _PluginUnpickler(
            io.BytesIO(self.pickled), buffers=[memory[a:b] for a, b in self.extents]
        )
        reader.plugins = self.plugins
        return reader.load()


Stored = InMemory | Memmapped


class _PluginPickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, buffers: list[pickle.PickleBuffer]) -> None:
        super().__init__(file, 5, buffer_callback=buffers.append)
        self.plugins: list[Plugin] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Plugin):
            return None
        self.plugins.append(value)
        return len(self.plugins) - 1


class _PluginUnpickler(pickle.Unpickler):
    plugins: list[Plugin]

    def persistent_load(self, number: int) -> Plugin:
        return self.plugins[number]


class MemmapStore:
    """Stores large values with their arrays on disk. The rest of each pickle stays in memory."""

    def __init__(self, folder: Path) -> None:
        self._paths = (folder / str(number // _VALUES_IN_A_FILE) for number in count())

    def put(self, value: Any) -> Memmapped:
        buffers: list[pickle.PickleBuffer] = []
        pickler = _PluginPickler(pickled := io.BytesIO(), buffers)
        pickler.dump(value)
        path, extents = next(self._paths), []
        with path.open("ab") as file:
            file.write(bytes(_ALIGNMENT))  # An empty file cannot be mapped.
            for buffer in buffers:
                file.write(bytes(-file.tell() % _ALIGNMENT))
                start = file.tell()
                extents.append((start, start + file.write(buffer.raw())))
        return Memmapped(pickled.getvalue(), path, extents, pickler.plugins)


_CONNECT_SECONDS = 5
_DIED = "The process working on it died. It may have run out of memory: try fewer --jobs."


class Outcome(NamedTuple):
    """What a task returned, or why it failed, and the notices that it raised."""

    value: Any = None
    error: str | None = None
    notices: Sequence[str] = ()


@on_one_thread
def _alone(task: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """On one thread, so that sums keep their order everywhere. A classifier may use OpenMP."""
    with ThreadpoolController().select(user_api="openmp").limit(limits=1):
        return task(*arguments, **keywords)


def attempt(task: Callable[..., Any], *arguments: Any) -> Outcome:
    with collected_notices() as said:
        try:
            return Outcome(_alone(task, *arguments), None, said)
        except (InputError, OSError) as error:
            return Outcome(None, str(error), said)
        except Exception as error:  # Whatever one task meets, the others are still wanted.
            return Outcome(None, f"Unexpected {type(error).__name__}: {error}", said)
        finally:
            # The command collects garbage seldom, and a recording is large.
            gc.collect(1)


def _numbered(number: int, task: Callable[[], Any]) -> tuple[int, Outcome]:
    return number, attempt(task)


def on_cores(tasks: Sequence[Callable], jobs: int | None) -> Iterator[tuple[int, Outcome]]:
    """Each task's number and outcome, as it finishes. `jobs` of None means every core."""
    from joblib import delayed, effective_n_jobs

    def in_pool(numbers: list[int]) -> Iterator[tuple[int, Outcome]]:
        run = pool(processes, return_as="generator_unordered")
        return run(delayed(_numbered)(n, tasks[n]) for n in numbers)

    processes = max(1, min(effective_n_jobs(jobs or -1), len(tasks)))
    waiting = list(range(len(tasks)))
    try:
        for number, outcome in in_pool(waiting.copy()):
            waiting.remove(number)
            yield number, outcome
    except BrokenProcessPool:
        notice("A worker process died. The remaining recordings now run one at a time.")
        for number in waiting:
            try:
                yield from in_pool([number])
            except BrokenProcessPool:
                yield number, Outcome(error=_DIED)


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client."""
    try:
        import distributed
    except ImportError:
        raise InputError(f"--scheduler needs Dask. {how_to_install('cluster')}") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Start one with `dask "
            "scheduler` and give the address that it prints, or leave out --scheduler."
        ) from None
    with client:
        if not client.nthreads():
            notice(f"Waiting for workers. Start some with `dask worker {address}`.")
        yield client


def on_cluster(
    tasks: Sequence[tuple[Callable[..., Any], Sequence[Any]]], client: Any
) -> Iterator[tuple[int, Outcome]]:
    """As `on_cores`, for tasks whose arguments the cluster holds.

    The scheduler gives the tasks of a worker that dies to another.
    """
    from distributed import as_completed

    numbers = {
        client.submit(attempt, task, *needs, pure=False, priority=-number): number
        for number, (task, needs) in enumerate(tasks)
    }
    for future in as_completed(numbers, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # The cluster's own faults: the task's are in its outcome.
            cause = f"{type(error).__name__}: {error}".splitlines()[0].rstrip(".")
            outcome = Outcome(
                error=f"The cluster could not run it ({cause}). Check that the scheduler and "
                "workers are up, and have enough memory and this ATP version."
            )
        yield numbers.pop(future), outcome
        future.release()


Key = TypeVar("Key", bound=Hashable)

# A notice that more recordings than this have in common is given once for all.
_MAX_REPEATS = 3


class Task(NamedTuple):
    """A call `work(*needs, progress=)`, with `needs` from `keep`. Notices are about `name`."""

    name: str
    size: int
    work: Callable[..., Any]
    needs: Sequence[Any] = ()


class Executor(ExitStack):
    """Runs batches of tasks where the plan says, and stores values for later batches.

    Use it in a `with`. `progress` is told each further share of the whole work that is done.
    """

    def __init__(self, plan: Plan, progress: Progress | None = None) -> None:
        super().__init__()
        self._plan, self._progress = plan, progress
        self._said: set[tuple[str, str]] = set()
        self.enter_context(each_notice_once())

    @cached_property
    def _client(self) -> Any:
        return self.enter_context(connected(str(self._plan.scheduler)))

    @cached_property
    def _memmaps(self) -> MemmapStore:
        folder = TemporaryDirectory(prefix="atp-study-", ignore_cleanup_errors=True)
        return MemmapStore(Path(self.enter_context(folder)))

    def keep(self, value: Any, on_disk: bool) -> Any:
        """What to put in the `needs` of later tasks, which then get the value by its `get()`."""
        if self._plan.scheduler is not None:
            # Scattered data is lost with its worker. As a task, the scheduler can give it again.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                return self._client.submit(partial(InMemory, value), pure=False)
        return self._memmaps.put(value) if on_disk else InMemory(value)

    def run(
        self,
        tasks: Mapping[Key, Task],
        share: float = 1.0,
        keep: Callable[[Key, Any], Any] | None = None,
    ) -> dict[Key, Outcome]:
        """The outcomes, in the order given. `share` is this batch's part of the whole work.

        `keep` replaces each value as soon as it comes.
        """
        if not tasks:
            return {}
        # With the largest first, no core is left alone with a long one at the end.
        queue = sorted(tasks, key=lambda key: tasks[key].size, reverse=True)
        works = [(partial(tasks[key].work, progress=None), tasks[key].needs) for key in queue]
        advance: Progress | None = self._progress and partial(_scaled, self._progress, share)
        finished: Iterator[tuple[int, Outcome]]
        if self._plan.scheduler is not None:
            finished = on_cluster(works, self._client)
        elif len(tasks) == 1:
            finished, advance = iter([(0, _run_here(tasks[queue[0]], advance))]), None
        else:
            finished = on_cores([partial(work, *needs) for work, needs in works], self._plan.jobs)
        outcomes = {}
        for at, outcome in finished:
            if keep and outcome.error is None:
                outcome = outcome._replace(value=keep(queue[at], outcome.value))
            outcomes[queue[at]] = outcome
            if advance:
                advance(1 / len(tasks))
        self._tell([(tasks[key].name, said) for key in tasks for said in outcomes[key].notices])
        return {key: outcomes[key] for key in tasks}

    def each(
        self, sources: Sequence[StudyRecording], job: Callable[..., Any], share: float = 1.0
    ) -> dict[StudyRecording, Outcome]:
        """`job(source, progress=)` on each."""
        return self.run({s: Task(s.name, s.size(), partial(job, s)) for s in sources}, share)

    def _tell(self, notices: Sequence[tuple[str, str]]) -> None:
        alike: dict[str, list[tuple[str, str]]] = {}
        for name, message in notices:
            if (name, message) not in self._said:
                self._said.add((name, message))
                alike.setdefault(message.replace(name, "each") if name else message, []).append(
                    (name, message)
                )
        for general, said in alike.items():
            if len(said) > _MAX_REPEATS:
                said = [(f"{said[0][0]} and {len(said) - 1} more", general)]
            for name, message in said:
                notice(about(name, message))


def failures_of(outcomes: Mapping[StudyRecording, Outcome]) -> list[Failure]:
    return [Failure(s.name, each.error) for s, each in outcomes.items() if each.error is not None]


def values_of(outcomes: Mapping[Key, Outcome]) -> dict[Key, Any]:
    return {key: each.value for key, each in outcomes.items() if each.error is None}


def in_seconds(progress: Progress | None, seconds: float) -> Progress | None:
    """For work that tells of its progress in seconds of signal, of which there are so many."""
    return progress and partial(_scaled, progress, 1 / (seconds or 1.0))


def _scaled(progress: Progress, share: float, done: float) -> None:
    progress(share * done)


def _run_here(task: Task, progress: Progress | None) -> Outcome:
    """A lone task's notices are shown as they arise."""
    try:
        return Outcome(_alone(task.work, *task.needs, progress=progress))
    except (InputError, OSError) as error:
        return Outcome(error=str(error))
