"""State as plain data, so that a stream can be saved without pickle and carried on exactly."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

State = dict[str, Any]


class Stateful:
    """Saves and restores the attributes named in `state_fields`.

    Files hold each under its name, or under the one that `stored_as` gives it. `restore` is called
    on a new object built from the same settings, and checks each value's type and shape: kernels
    check no bounds, and a saved file may come from anyone. An array that starts empty may come
    back with any length. Files of format version 1 lack the `optional_fields`, which stay as built.
    """

    state_fields: ClassVar[tuple[str, ...]] = ()
    optional_fields: ClassVar[tuple[str, ...]] = ()
    stored_as: ClassVar[Mapping[str, str]] = {}

    def state(self) -> State:
        values = {name: getattr(self, name) for name in self.state_fields}
        return {
            self.stored_as.get(name, name): value.state() if hasattr(value, "state") else value
            for name, value in values.items()
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in self.state_fields:
            key = self.stored_as.get(name, name)
            if name in self.optional_fields and key not in state:
                continue
            current = getattr(self, name)
            if hasattr(current, "restore"):
                current.restore(state[key])
            else:
                setattr(self, name, like(current, state[key], key))


def like(template: Any, value: Any, name: str) -> Any:
    """`value`, if it can replace `template`."""
    if not isinstance(template, np.ndarray):
        require(type(value) is type(template), name)
        require(not isinstance(value, int) or abs(value) < 2**53, name)
        return value
    require(isinstance(value, np.ndarray) and value.dtype == template.dtype, name)
    require(value.ndim == template.ndim and value.shape[1:] == template.shape[1:], name)
    require(len(template) in (0, len(value)), name)
    return np.array(value, order="C")


def require(holds: object, name: str) -> None:
    """Refuse a saved state unless the condition `holds` for its field `name`."""
    if not holds:
        raise ValueError(f"its {name!r} does not fit its settings")
