"""Runs a study's work stage by stage, where one task that fails does not lose the others."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeVar

from atp.core.errors import InputError, notice
from atp.core.recording import Progress
from atp.evaluation.studies.notices import each_notice_once
from atp.evaluation.studies.plan import Plan
from atp.evaluation.studies.shelf import Held, Shelf
from atp.evaluation.studies.sources import Failure, Source, about
from atp.evaluation.studies.workers import Outcome, connected, on_cluster, on_cores, one_thread

Key = TypeVar("Key", bound=Hashable)
# Called with each further share of the whole work that is done.
Shares = Callable[[float], None]

# A notice that more recordings than this have in common is given once for all.
_MOST_REPEATS = 3


class Task(NamedTuple):
    """The work is `work(*needs, progress=)`, where `needs` were kept. Notices are about `name`."""

    name: str
    size: int
    work: Callable[..., Any]
    needs: Sequence[Any] = ()


class Stages(ExitStack):
    """Within its `with`, it holds the cluster's client, or the folder of what was kept."""

    def __init__(self, plan: Plan, progress: Shares | None = None) -> None:
        super().__init__()
        self._plan, self._progress = plan, progress
        self._said: set[tuple[str, str]] = set()
        self.enter_context(each_notice_once())

    @cached_property
    def _client(self) -> Any:
        return self.enter_context(connected(str(self._plan.scheduler)))

    @cached_property
    def _shelf(self) -> Shelf:
        folder = TemporaryDirectory(prefix="atp-study-", ignore_cleanup_errors=True)
        return Shelf(Path(self.enter_context(folder)))

    def keep(self, value: Any, on_disk: bool) -> Any:
        """What to put in the `needs` of later tasks, which then get the value as a `Kept`."""
        if self._plan.scheduler is not None:
            # Every worker gets a copy, so none is lost with one that dies.
            return self._client.scatter(Held(value), broadcast=True, hash=False)
        return self._shelf.put(value) if on_disk else Held(value)

    def run(
        self,
        tasks: Mapping[Key, Task],
        share: float = 1.0,
        keep: Callable[[Key, Any], Any] | None = None,
    ) -> dict[Key, Outcome]:
        """The outcomes, in the order given. `share` is this stage's part of the whole work.

        `keep` replaces each value as soon as it comes.
        """
        if not tasks:
            return {}
        # With the largest first, no core is left alone with a long one at the end.
        queue = sorted(tasks, key=lambda key: tasks[key].size, reverse=True)
        works = [(partial(tasks[key].work, progress=None), tasks[key].needs) for key in queue]
        advance: Shares | None = self._progress and partial(_scaled, self._progress, share)
        finished: Iterator[tuple[int, Outcome]]
        if self._plan.scheduler is not None:
            finished = on_cluster(works, self._client)
        elif len(tasks) == 1:
            finished, advance = iter([(0, _in_the_open(tasks[queue[0]], advance))]), None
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
        self, sources: Sequence[Source], job: Callable[..., Any], share: float = 1.0
    ) -> dict[Source, Outcome]:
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
            if len(said) > _MOST_REPEATS:
                said = [(f"{said[0][0]} and {len(said) - 1} more", general)]
            for name, message in said:
                notice(about(name, message))


def failures_of(outcomes: Mapping[Source, Outcome]) -> list[Failure]:
    return [Failure(s.name, each.error) for s, each in outcomes.items() if each.error is not None]


def values_of(outcomes: Mapping[Key, Outcome]) -> dict[Key, Any]:
    return {key: each.value for key, each in outcomes.items() if each.error is None}


def in_seconds(progress: Shares | None, seconds: float) -> Progress | None:
    """For work that tells of its progress in seconds of signal, of which there are so many."""
    return progress and partial(_scaled, progress, 1 / (seconds or 1.0))


def _scaled(progress: Shares, share: float, done: float) -> None:
    progress(share * done)


def _in_the_open(task: Task, progress: Shares | None) -> Outcome:
    """A lone task's notices are shown as they arise."""
    try:
        with one_thread():
            return Outcome(task.work(*task.needs, progress=progress))
    except (InputError, OSError) as error:
        return Outcome(error=str(error))
