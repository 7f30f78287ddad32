"""State as plain data, so that a stream can be saved without pickle and carried on exactly."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]


class Stateful:
    """Saves and restores the attributes named in `kept`.

    The names are part of the saved-file format. `restore` is called on a new object built from
    the same settings, and holds each value to the type and shape of the one it replaces: kernels
    check no bounds, and a saved file may come from anyone. An array that starts empty may come
    back with any length. Those also named in `added` are not in files of format version 1, and
    then stay as they were built.
    """

    kept: ClassVar[tuple[str, ...]] = ()
    added: ClassVar[tuple[str, ...]] = ()

    def state(self) -> State:
        values = {name: getattr(self, name) for name in self.kept}
        return {
            name: value.state() if hasattr(value, "state") else value
            for name, value in values.items()
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in self.kept:
            if name in self.added and name not in state:
                continue
            current = getattr(self, name)
            if hasattr(current, "restore"):
                current.restore(state[name])
            else:
                setattr(self, name, like(current, state[name], name))


def like(template: Any, value: Any, name: str) -> Any:
    """`value`, if it can stand in for `template`."""
    if not isinstance(template, np.ndarray):
        require(type(value) is type(template), name)
        require(not isinstance(value, int) or abs(value) < 2**53, name)
        return value
    require(isinstance(value, np.ndarray) and value.dtype == template.dtype, name)
    require(value.ndim == template.ndim and value.shape[1:] == template.shape[1:], name)
    require(len(template) in (0, len(value)), name)
    return np.array(value, order="C")


def require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(f"its {name!r} does not fit its settings")
