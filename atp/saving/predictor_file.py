"""What a saved predictor holds, and how one is rebuilt from it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.limits import MAX_CHANNELS
from atp.core.montage import Montage, UsualSignal, check_limits
from atp.core.plugins import MissingCodeError, Plugin, as_plugin, is_classifier, plugin_names
from atp.core.spans import TARGETS, Span
from atp.engine.labelling import LabelledSpan, Subsample, restored_weights
from atp.engine.learner import Learner
from atp.engine.model import Model
from atp.engine.options import Options
from atp.engine.scorers.estimators import description
from atp.engine.session import Session
from atp.engine.signal.levels import N_LEVELS
from atp.features.precursors.spatial import BANDS
from atp.features.streaming.state import State, like, require
from atp.saving.archive import read_archive, write_archive

_KIND = "predictor"


def save_predictor(path: str | Path, model: Model, session: Session) -> None:
    content = {
        "settings": model.options.keywords(),
        "sfreq": model.sfreq,
        "stream_sfreq": session.sfreq,
        "channels": session.channels,
        "groups": [[name, members] for name, members in model.montage.groups.items()],
        "wired": list(model.montage.wired),
        "covariance": model.montage.covariance,
        "band_covariances": model.montage.band_covariances,
        "usual": model.montage.usual and model.montage.usual._asdict(),
        "episodes_last": model.episodes_last,
        "features": model.features,
        "columns": model.columns,
        "knows_person": model.knows_person,
        "episode_lengths": model.episode_lengths,
        "first_lessons": {
            t: list(map(_example_state, each)) for t, each in model.first_examples.items()
        },
        "first_refits": {t: each.n_examples for t, each in model.refits.items()},
        "classifiers": {
            t: description(each.scorer)
            for t, each in model.options.targets.items()
            if each.scorer and each.has_classifier
        },
        "learners": {
            t: each.state() if each.is_ready else None for t, each in model.learners.items()
        },
        "session": session.state(),
        "watches": {target: watch.state() for target, watch in session.watches.items()},
    }
    write_archive(path, _KIND, content)


def load_predictor(path: str | Path, plugins: Iterable[Any]) -> tuple[Model, Session]:
    given = [as_plugin("plug-in", each) for each in plugins]
    return read_archive(path, _KIND, lambda content: _rebuild(_migrated(content), given))


def _options(keywords: Any, plugins: Sequence[Plugin], classifiers: Any) -> Options:
    by_name = {str(plugin): plugin for plugin in plugins}
    for target in (each for each in TARGETS if each in keywords):
        table = keywords[target]
        if "features" in table:
            table["features"] = [by_name.get(name, name) for name in table["features"]]
        if target in classifiers:
            saved = like("", classifiers[target], "classifiers")
            table["scorer"] = _classifier(table["scorer"], saved, plugins)
        elif "scorer" in table:
            table["scorer"] = by_name.get(table["scorer"], table["scorer"])
    return Options.from_keywords(keywords)


def _classifier(name: str, saved: str, plugins: Sequence[Plugin]) -> str:
    """The one given that is most like the file's. The scorer checks it by its scores."""
    given = [each for each in plugins if is_classifier(each.code)]
    alike = [each for each in given if description(each) == saved]
    if found := alike or [each for each in given if each == name]:
        return found[0]
    if name in plugin_names("scorer"):
        return name
    if given:
        return given[0]
    raise MissingCodeError(
        f"holds no code, so give its classifier again: with --scorer MODULE:FUNCTION, or in "
        f"Python as load(path, plugins=[classifier]). It was {name:.80}: {saved:.300}"
    )


def _migrated(content: Any) -> Any:
    """Version 1 had one recipe, one rate, and no model that began with nothing."""
    if content["version"] > 1:
        return content
    added = {"columns": {}, "knows_person": True, "first_lessons": {}}
    settings = content["settings"] | {"recipe": 1}
    return content | added | {"settings": settings, "stream_sfreq": content["sfreq"]}


def _rebuild(content: Any, plugins: Sequence[Plugin]) -> tuple[Model, Session]:
    options = _options(content["settings"], plugins, content.get("classifiers", {}))
    sfreq = like(0.0, content["sfreq"], "sfreq")
    channels = [like("", name, "channels") for name in content["channels"]]
    montage = _montage(content, options.reference)
    check_limits(len(montage.channels), sfreq)
    lasts = content["episodes_last"]
    model = Model(options, montage, sfreq, None if lasts is None else like(True, lasts, "episodes"))
    model.knows_person = like(True, content["knows_person"], "knows_person")
    lengths = content.get("episode_lengths", model.episode_lengths)
    model.episode_lengths = like(model.episode_lengths, lengths, "episode_lengths")
    for target in options.targets:
        _add_target(model, target, content)
    session = Session(model, channels, like(0.0, content["stream_sfreq"], "stream_sfreq"))
    session.restore(content["session"])
    for target, watch in session.watches.items():
        watch.restore(content["watches"][target])
        require(watch.feature_stream.fed >= 0, "fed")
    return model, session


def _montage(content: Any, reference: str | None) -> Montage:
    groups = {like("", name, "groups"): list(members) for name, members in content["groups"]}
    wired = [like("", name, "wired") for name in content.get("wired", content["channels"])]
    montage = Montage(groups, None, reference, wired)
    require(0 < len(montage.channels) <= MAX_CHANNELS and all(montage.sizes.values()), "groups")
    if (usual := content.get("usual")) is not None:
        montage = replace(montage, usual=_usual(usual, len(montage.channels)))
    if content["covariance"] is None:
        return montage
    covariance = like(np.eye(len(montage.channels)), content["covariance"], "covariance")
    require((np.abs(covariance) <= 2 * len(covariance)).all(), "covariance")
    if (in_bands := content.get("band_covariances")) is not None:
        in_bands = like(np.array([covariance] * len(BANDS)), in_bands, "band_covariances")
        require((np.abs(in_bands) <= 2 * len(covariance)).all(), "band_covariances")
        montage = replace(montage, band_covariances=in_bands)
    return replace(montage, covariance=covariance)


def _usual(state: Any, n_channels: int) -> UsualSignal:
    levels = like(np.empty((N_LEVELS, n_channels)), state["levels"], "usual")
    correlations = like(np.eye(n_channels), state["correlations"], "usual")
    require(not (np.abs(levels) > 300).any() and not (np.abs(correlations) > 1.001).any(), "usual")
    return UsualSignal(levels, correlations)


def _add_target(model: Model, target: str, content: Any) -> None:
    names = model.features[target] = list(content["features"][target])
    require(names and len(set(names)) == len(names), "features")
    extractor = model.extractor(target)
    require(extractor.names == names, "features")
    if target in content["first_lessons"]:
        examples = content["first_lessons"][target]
        model.first_examples[target] = [_example(each, len(names)) for each in examples]
    if (count := content.get("first_refits", {}).get(target)) is not None:
        require(0 < like(0, count, "first_refits") <= len(examples), "first_refits")
        model.begin_refit(target, count)
    if target in content["columns"]:
        columns = model.columns[target] = [
            like(0, at, "columns") for at in content["columns"][target]
        ]
        require(columns and min(columns) >= 0, "columns")
        names = [names[column] for column in columns]
    settings, state = model.options.targets[target], content["learners"][target]
    model.learners[target] = Learner(target, settings, names, extractor.stride / model.sfreq)
    if state is not None or target not in model.first_examples:
        model.learners[target].restore(state)


def _example_state(example: LabelledSpan) -> State:
    early = example.earlier and example.earlier._asdict()
    return example._asdict() | {
        "span": [float(each) for each in example.span[:2]],
        "earlier": early,
    }


def _example(state: Any, width: int) -> LabelledSpan:
    def table(part: Any) -> tuple[np.ndarray, np.ndarray]:
        times = like(np.empty(0), part["times"], "first_lessons")
        rows = like(np.empty((0, width)), part["rows"], "first_lessons")
        require(0 < len(times) == len(rows) and np.isfinite(times).all(), "first_lessons")
        return times, rows

    start, stop = (like(0.0, each, "first_lessons") for each in state["span"])
    (times, rows), early = table(state), state["earlier"]
    pre = like(np.zeros(len(times), dtype=bool), state["pre"], "first_lessons")
    sample = early and Subsample(*table(early), like(0.0, early["weight"], "first_lessons"))
    require(pre[-1] and stop > start and (not sample or sample.weight >= 1), "first_lessons")
    if (weights := state.get("weights")) is not None:
        weights = restored_weights(like(times, weights, "first_lessons"), len(times))
    return LabelledSpan(Span(start, stop), times, rows, pre, sample or None, weights)
