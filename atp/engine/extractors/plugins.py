"""A user's own features, computed beside a preset's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from atp.core.errors import InputError
from atp.core.plugins import Plugin
from atp.engine.extractors.base import Extractor
from atp.features.streaming.state import Stateful, require
from atp.features.streaming.windows import SampleWindows
from atp.settings.checks import seconds
from atp.settings.target import samples


class _Feature:
    """`function(window, sfreq, channels)` gives a number for each of its names."""

    def __init__(self, plugin: Plugin, channels: Sequence[str], sfreq: float) -> None:
        self._plugin, self._channels, self._sfreq = plugin, tuple(channels), sfreq
        self.size = samples(seconds(f"{plugin}.window", getattr(plugin.code, "window", 1.0)), sfreq)
        noise = np.random.default_rng(0).normal(0, 10, (len(channels), self.size))
        self._keys = list(self._call(noise))
        # The kind comes last in a name, and a plug-in's features are one kind.
        self.names = [f"{key}.{plugin.replace('.', '_')}" for key in self._keys]

    def _call(self, window: np.ndarray) -> Mapping[str, float]:
        values = self._plugin.code(window, self._sfreq, self._channels)
        if not (isinstance(values, Mapping) and values):
            raise InputError(f"Feature {self._plugin} must return a dict of names to numbers.")
        return values

    def values(self, window: np.ndarray) -> list[float]:
        values = self._call(window[:, -self.size :].copy())
        row = [float(values.get(key, np.nan)) for key in self._keys]
        if not np.isfinite(row).all():
            raise InputError(
                f"Feature {self._plugin} must give a finite number for the same names every time, "
                f"but it gave {dict(values)!r:.200}."
            )
        return row


class PluginFeatures(Stateful):
    """An extractor's rows, with the plug-ins' values for the windows that end where they do."""

    state_fields = ("own", "samples", "early")

    def __init__(
        self,
        own: Callable[[Sequence[str] | None], Extractor],
        plugins: Sequence[Plugin],
        channels: Sequence[str],
        sfreq: float,
        names: Sequence[str] | None,
    ) -> None:
        features = [_Feature(plugin, channels, sfreq) for plugin in plugins]
        theirs = {name for feature in features for name in feature.names}
        self.own = own([name for name in names or () if name not in theirs] or None)
        self.stride, longest = self.own.stride, max(feature.size for feature in features)
        # The preset's first rows are dropped until the longest window is full.
        self.early = self._early = max(0, -((self.own.lookback - longest) // self.stride))
        self.lookback = self.own.lookback + self._early * self.stride
        self._features = [f for f in features if names is None or set(f.names) & set(names)]
        made = [*self.own.names, *(name for feature in self._features for name in feature.names)]
        if len(set(made)) < len(made):
            raise InputError("Two features have the same name. Rename a plug-in.")
        if missing := [name for name in names or () if name not in made]:
            raise InputError(f"The feature plug-ins no longer give {missing[0]!r}. Fit again.")
        self.names = list(names or made)
        self._columns = [made.index(name) for name in self.names]
        self._width = len(made)
        self.samples = SampleWindows(len(channels), self.lookback, self.stride)

    def restart(self) -> None:
        self.own.restart()
        self.samples.restart()
        self.early = self._early

    def set_lost_channels(self, channels: Sequence[int]) -> None:
        self.own.set_lost_channels(channels)

    def push(self, samples: np.ndarray) -> np.ndarray:
        own, windows = self.own.push(samples), self.samples.push(samples)
        own, self.early = own[self.early :], max(0, self.early - len(own))
        rows = np.empty((len(windows), self._width))
        rows[:, : own.shape[1]] = own
        for row, window in zip(rows, windows, strict=True):
            row[own.shape[1] :] = [v for feature in self._features for v in feature.values(window)]
        return rows.take(self._columns, axis=1)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        require(0 <= self.early <= self._early, "early")
