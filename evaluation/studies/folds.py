"""Which recordings teach each test, and in which channels and rate."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from atp.core.errors import InputError
from atp.core.recording import Event
from atp.core.spans import choose_label, labelled
from atp.engine.options import Options
from atp.engine.training_features import InputFormat, common_format
from atp.evaluation.copies import Fingerprint, fingerprint
from atp.evaluation.people import bids_session
from atp.evaluation.protocol import warnings_of
from atp.evaluation.studies.plan import Cast, Plan
from atp.evaluation.studies.sources import Source


class Fold(NamedTuple):
    """A predictor is fitted on `base`, and then adapted to `own`."""

    base: tuple[Source, ...]
    own: tuple[Source, ...] = ()


def fold_of(test: Source, protocol: str, train: Sequence[Source], pool: Sequence[Source]) -> Fold:
    """Recordings teach in the order of their names, whatever the order they were given in."""
    if protocol == "split":
        return Fold(tuple(train))
    # A link to the test's file is the test.
    pool = sorted((each for each in pool if each.identity != test.identity), key=attrgetter("name"))
    own = tuple(each for each in pool if each.person == test.person)
    others = tuple(each for each in pool if each.person != test.person)
    if protocol == "other-people":
        return Fold(others)
    if protocol == "other-sessions":
        # Runs of one session share the electrodes' placing and the day's state.
        own = tuple(each for each in own if not same_session(each, test)) or own
    # A fit on several would take them for strangers'.
    return Fold(others, own) if protocol == "all-others" and others else Fold(own[:1], own[1:])


def same_session(one: Source, other: Source) -> bool:
    session = bids_session(one.path)
    return (
        one.person == other.person and session is not None and session == bids_session(other.path)
    )


def check_protocol(plan: Plan, cast: Cast) -> None:
    """Refuse at once a protocol under which no recording could be tested."""
    folds = (fold_of(each, plan.protocol, (), cast.tests) for each in cast.tests)
    if plan.protocol != "split" and cast.tests and not any(fold.base for fold in folds):
        needs = {"other-sessions": "someone with two recordings", "other-people": "several people"}
        raise InputError(
            f"--protocol {plan.protocol} needs {needs.get(plan.protocol, 'several recordings')}. "
            "Give more recordings, or say whose they are with --person."
        )


def lack_of(protocol: str, test: Source) -> str:
    wanted = "another session of" if protocol == "other-sessions" else "anyone but"
    return f"--protocol {protocol} has no recording to fit on from {wanted} {test.person}."


class Outline(NamedTuple):
    """What is known of a recording without a pass over its samples."""

    channels: list[str]
    sfreq: float
    events: list[Event]
    warnings: list[str]
    fingerprint: Fingerprint

    @classmethod
    def of(cls, source: Source, progress: object = None) -> "Outline":
        recording = source.read()
        layout = recording.channels, recording.sfreq
        return cls(*layout, recording.events, warnings_of(recording), fingerprint(recording))


class Material(NamedTuple):
    """A recording as a fit needs it. With no `frame`, it is fitted alone, in its own."""

    source: Source
    label: str
    frame: InputFormat | None
    keeps_covariance: bool = False

    @property
    def key(self) -> tuple[Source, str, str, bytes]:
        """Equal for materials that one digest will serve."""
        layout = repr(self.frame and (self.frame[0].groups, self.frame[1]))
        kept = self.frame.montage.covariance if self.frame and self.keeps_covariance else None
        return self.source, self.label, layout, b"" if kept is None else kept.tobytes()


def materials_of(
    sources: Sequence[Source],
    outlines: Mapping[Source, Outline],
    options: Options,
    frame: InputFormat | None = None,
    keeps_covariance: bool = False,
) -> list[Material]:
    """As `fit` would take them, or `partial_fit` in a model's `frame`. No other has a say."""
    label = choose_label(outlines[sources[0]].events, options.label, sources[0].name)
    useful = [each for each in sources if labelled(outlines[each].events, label)]
    if frame is None and len(useful) > 1:
        frame = common_format([outlines[each][:2] for each in useful], options)
    return [Material(each, label, frame, keeps_covariance) for each in useful]
