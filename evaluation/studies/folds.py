"""Which recordings each test is trained on, and warnings of leaks between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

from atp.core.errors import InputError, listed, notice
from atp.core.recording import Event, Recording
from atp.core.signals import eeg_among, signals_of
from atp.core.spans import choose_label, labelled
from atp.engine.options import Options
from atp.engine.training_features import InputFormat, common_format
from atp.evaluation.copies import Fingerprint, copies_among, fingerprint, no_test
from atp.evaluation.measures import detail_of
from atp.evaluation.people import bids_session
from atp.evaluation.result import Result
from atp.evaluation.studies.executor import Outcome, values_of
from atp.evaluation.studies.plan import Plan, StudyInputs, StudyRecording, about
from atp.evaluation.variant_runner import trained_on_copy, warnings_of
from atp.evaluation.variants import InputChange, changed


@dataclass(frozen=True, eq=False)
class Excerpt(StudyRecording):
    """The part of a recording that `cut` gives."""

    cut: InputChange = None

    @classmethod
    def of(cls, whole: StudyRecording, cut: InputChange) -> "Excerpt":
        return cls(whole.name, whole.origin, whole.reading, whole.label, whole.person, cut)

    def read(self) -> Recording:
        return changed(super().read(), self.cut)


class Fold(NamedTuple):
    """A predictor is fitted on `base`, and then adapted to `own`."""

    base: tuple[StudyRecording, ...]
    own: tuple[StudyRecording, ...] = ()


def fold_of(
    test: StudyRecording,
    protocol: str,
    train: Sequence[StudyRecording],
    pool: Sequence[StudyRecording],
) -> Fold:
    """A test's training data: `train` under "split", else some of `pool`, sorted by name."""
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
    # A fit on several would take them for other people's.
    return Fold(others, own) if protocol == "all-others" and others else Fold(own[:1], own[1:])


def same_session(one: StudyRecording, other: StudyRecording) -> bool:
    session = bids_session(one.path)
    return (
        one.person == other.person and session is not None and session == bids_session(other.path)
    )


def check_protocol(plan: Plan, inputs: StudyInputs) -> None:
    """Refuse at once a protocol under which no recording could be tested."""
    folds = (fold_of(each, plan.protocol, (), inputs.tests) for each in inputs.tests)
    if plan.protocol != "split" and inputs.tests and not any(fold.base for fold in folds):
        needs = {"other-sessions": "someone with two recordings", "other-people": "several people"}
        raise InputError(
            f"--protocol {plan.protocol} needs {needs.get(plan.protocol, 'several recordings')}. "
            "Give more recordings, or say whose they are with --person."
        )


def lack_of(protocol: str, test: StudyRecording) -> str:
    wanted = "another session of" if protocol == "other-sessions" else "anyone but"
    return f"--protocol {protocol} has no recording to fit on from {wanted} {test.person}."


class RecordingInfo(NamedTuple):
    """What is known of a recording without a pass over its samples."""

    channels: list[str]
    sfreq: float
    events: list[Event]
    warnings: list[str]
    fingerprint: Fingerprint
    signals: Sequence[str] = ()

    @classmethod
    def of(
        cls, change: InputChange, source: StudyRecording, progress: object = None
    ) -> "RecordingInfo":
        recording = changed(source.read(), change)
        layout = recording.channels, recording.sfreq
        return cls(
            *layout,
            recording.events,
            warnings_of(recording),
            fingerprint(recording),
            signals_of(recording),
        )


class FeatureRequest(NamedTuple):
    """A recording to extract features from. With no `input_format`, in its own format."""

    source: StudyRecording
    label: str
    input_format: InputFormat | None
    keeps_covariance: bool = False

    @property
    def key(self) -> tuple[StudyRecording, str, str, bytes]:
        """Equal for requests that give the same features."""
        if self.input_format is None:
            return self.source, self.label, "", b""
        montage, sfreq = self.input_format
        given = montage.covariance if self.keeps_covariance else None
        covariance = b"" if given is None else given.tobytes()
        return self.source, self.label, repr((montage.groups, sfreq)), covariance


def feature_requests(
    sources: Sequence[StudyRecording],
    infos: Mapping[StudyRecording, RecordingInfo],
    options: Options,
    input_format: InputFormat | None = None,
    keeps_covariance: bool = False,
) -> list[FeatureRequest]:
    """The requests for one training set, as `fit` or (in `input_format`) `partial_fit` takes it."""
    label = choose_label(infos[sources[0]].events, options.label, sources[0].name)
    useful = [each for each in sources if labelled(infos[each].events, label)]
    if input_format is None and len(useful) > 1:
        known = [infos[each] for each in useful]
        layouts = [(eeg_among(each.channels, each.signals), each.sfreq) for each in known]
        input_format = common_format(layouts, options)
    return [FeatureRequest(each, label, input_format, keeps_covariance) for each in useful]


def with_leak_warnings(
    plan: Plan,
    inputs: StudyInputs,
    outcomes: Mapping[StudyRecording, Outcome],
    folds: Mapping[StudyRecording, Fold],
    infos: Mapping[StudyRecording, RecordingInfo],
) -> dict[StudyRecording, Outcome]:
    """Warn in each result that was trained on a copy of its test. Other leaks go to `inputs`."""
    done: dict[StudyRecording, list[Result]] = values_of(outcomes)
    used = {test: folds[test].base + folds[test].own if folds else () for test in done}
    # Under a split, a recording's own first part is not tested.
    training = {t: [s for s in used[t] if not plan.splits or s.origin != t.origin] for t in done}
    fingerprints = {test: detail_of(results[0]).fingerprint for test, results in done.items()}
    fingerprints |= {source: info.fingerprint for source, info in infos.items()}
    copies: dict[StudyRecording, list[StudyRecording]] = {}
    for first, second in copies_among(fingerprints):
        copies.setdefault(first, []).append(second)
        copies.setdefault(second, []).append(first)
    told, said = dict(outcomes), []
    for test, results in done.items():
        if trained := [each.name for each in copies.get(test, ()) if each in training[test]]:
            warning = no_test(test.name, _named(trained))
            notice(about(test.name, warning))
            told[test] = told[test]._replace(value=[_marked(each, warning) for each in results])
        if tested := [each.name for each in copies.get(test, ()) if each in done]:
            names = _named(sorted([test.name, *tested]))
            said.append(f"{names} hold the same signal, so the group counts it more than once.")
    if plan.protocol == "other-sessions" and (
        runs := [t.name for t in done if any(same_session(each, t) for each in training[t])]
    ):
        said.append(
            f"With no other session to fit on, the models for {_named(runs)} learned from other "
            "runs of the same session. That is easier than carrying a model to another day."
        )
    for warning in said:
        if warning not in inputs.warnings:
            inputs.warnings.append(warning)
            notice(warning)
    return told


def _named(names: list[str]) -> str:
    """BIDS names differ only near their ends, so they are not cut short."""
    return listed(names, 3, width=200)


def _marked(result: Result, warning: str) -> Result:
    detail = replace(detail_of(result), trained_on_copy=True)
    return trained_on_copy(replace(result, warnings=[warning, *result.warnings], _detail=detail))
