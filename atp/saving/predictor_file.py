"""What a saved predictor holds, and how one is rebuilt from it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from atp.core.montage import Montage, check_limits
from atp.core.plugins import Plugin, as_plugin
from atp.core.spans import TARGETS
from atp.engine.learning.learner import Learner
from atp.engine.learning.model import Model
from atp.engine.options import Options
from atp.engine.session import Session
from atp.features.streaming.state import like, require
from atp.saving.archive import read_archive, write_archive

_KIND = "predictor"


def save_predictor(path: str | Path, model: Model, session: Session) -> None:
    content = {
        "settings": model.options.keywords(),
        "sfreq": model.sfreq,
        "channels": session.channels,
        "groups": [[name, members] for name, members in model.montage.groups.items()],
        "covariance": model.montage.covariance,
        "episodes_last": model.episodes_last,
        "features": model.features,
        "learners": {target: learner.state() for target, learner in model.learners.items()},
        "session": session.state(),
        "watches": {target: watch.state() for target, watch in session.watches.items()},
    }
    write_archive(path, _KIND, content)


def load_predictor(path: str | Path, plugins: Iterable[Any]) -> tuple[Model, Session]:
    given = {str(plugin): plugin for plugin in (as_plugin("plug-in", each) for each in plugins)}
    return read_archive(path, _KIND, lambda content: _rebuild(content, given))


def _options(keywords: Any, plugins: Mapping[str, Plugin]) -> Options:
    for table in (keywords[target] for target in TARGETS if target in keywords):
        if "features" in table:
            table["features"] = [plugins.get(name, name) for name in table["features"]]
        if "scorer" in table:
            table["scorer"] = plugins.get(table["scorer"], table["scorer"])
    return Options.from_keywords(keywords)


def _rebuild(content: Any, plugins: Mapping[str, Plugin]) -> tuple[Model, Session]:
    options = _options(content["settings"], plugins)
    sfreq = like(0.0, content["sfreq"], "sfreq")
    channels = [like("", name, "channels") for name in content["channels"]]
    check_limits(len(channels), sfreq)
    montage = Montage(
        {like("", name, "groups"): list(members) for name, members in content["groups"]}
    )
    require(0 < len(montage.channels) <= len(channels) and all(montage.sizes.values()), "groups")
    if content["covariance"] is not None:
        covariance = like(np.eye(len(montage.channels)), content["covariance"], "covariance")
        require((np.abs(covariance) <= 2 * len(covariance)).all(), "covariance")
        montage = replace(montage, covariance=covariance)
    model = Model(options, montage, sfreq, like(True, content["episodes_last"], "episodes"), {}, {})
    for target, settings in options.targets.items():
        names = model.features[target] = list(content["features"][target])
        require(names and len(set(names)) == len(names), "features")
        extractor = settings.extractor(montage, sfreq, names)
        require(extractor.names == names, "features")
        model.learners[target] = Learner(target, settings, names, extractor.stride / sfreq)
        model.learners[target].restore(content["learners"][target])
    session = Session(model, channels)
    session.restore(content["session"])
    for target, watch in session.watches.items():
        watch.restore(content["watches"][target])
        require(watch.feed.fed >= 0, "fed")
    return model, session
