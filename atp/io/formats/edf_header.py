"""The header fields of EDF, BDF and GDF that MNE does not make public. MNE reads the samples.

edfio cannot supply them: it reads no GDF, loads a BDF whole, and hides annotation channels.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# The units that MNE scales to volts. It leaves any other as it is stored.
_GAINS = {"uV": 1e-6, "µV": 1e-6, "\x83\xcaV": 1e-6, "mV": 1e-3}
_GDF_2_UNITS = {4275: "uV", 4274: "mV"}


class EdfChannel(NamedTuple):
    """A stored integer `d` stands for `d * step + offset` in `unit`."""

    name: str
    unit: str
    samples_per_record: int
    step: float
    offset: float

    @property
    def gain(self) -> float:
        return _GAINS.get(self.unit, 1.0)

    @property
    def is_annotations(self) -> bool:
        return self.name in ("EDF Annotations", "BDF Annotations")


def header_channels(path: Path) -> list[EdfChannel]:
    """Every channel in the file's order, annotation channels included."""
    with path.open("rb") as file:
        fixed, is_gdf = file.read(256), path.suffix.lower() == ".gdf"
        count = int.from_bytes(fixed[252:254], "little") if is_gdf else int(_number(fixed[252:]))
        header = file.read(256 * count)

    def field(start: int, dtype: str) -> list[Any]:
        """Each field is stored for all channels in turn. `start` is its offset with one channel."""
        return list(np.frombuffer(header, dtype, count, start * count).tolist())

    names, units = (
        [text.strip().decode("latin-1") for text in field(*where)]
        for where in ((0, "V16"), (96, "V8"))
    )
    if not is_gdf:
        numbers = [list(map(_number, field(at, "V8"))) for at in (104, 112, 120, 128, 216)]
    else:
        is_first = float(fixed[4:8]) < 1.9
        digital = "<i8" if is_first else "<f8"
        types = {104: "<f8", 112: "<f8", 120: digital, 128: digital, 216: "<i4"}
        numbers = [field(*where) for where in types.items()]
        units = ["uV" if unit.startswith("uV") else "" for unit in units]
        units = units if is_first else [_GDF_2_UNITS.get(code, "") for code in field(102, "<u2")]
    channels = []
    for name, unit, low, high, digital_min, digital_max, size in zip(
        names, units, *numbers, strict=True
    ):
        step = ((high - low) or 1) / ((digital_max - digital_min) or 1)
        channels.append(EdfChannel(name, unit, int(size), step, low - digital_min * step))
    return channels


def _number(text: bytes) -> float:
    return float(text.split(b"\0")[0].replace(b",", b"."))
