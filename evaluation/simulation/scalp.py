"""A spherical head with 36 electrodes, and the scalp patterns of sources inside it.

Positions are on the unit sphere: x to the right, y to the nose, z up.
"""

import numpy as np

# Front to back. Each row of the 10-10 system lies 18 degrees behind the last.
_ROWS = [
    ["Fp1", "Fpz", "Fp2"],
    ["AF3", "AF4"],
    ["F7", "F3", "Fz", "F4", "F8"],
    ["FT7", "FC3", "FCz", "FC4", "FT8"],
    ["T7", "C3", "Cz", "C4", "T8"],
    ["TP7", "CP3", "CPz", "CP4", "TP8"],
    ["P7", "P3", "Pz", "P4", "P8"],
    ["PO3", "POz", "PO4"],
    ["O1", "Oz", "O2"],
]
CHANNELS = tuple(name for row in _ROWS for name in row)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _position(name: str, row: int) -> np.ndarray:
    tilt, azimuth, rim = np.radians([72 - 18 * row, 18 + 18 * row, 72])
    midline = np.array([0, np.sin(tilt), np.cos(tilt)])
    if name.endswith("z"):
        return midline
    side = -1 if int(name[-1]) % 2 else 1
    edge = np.array(
        [side * np.sin(rim) * np.sin(azimuth), np.sin(rim) * np.cos(azimuth), np.cos(rim)]
    )
    return _unit(midline + edge) if name[-1] in "34" else edge


POSITIONS = np.array([_position(name, at) for at, row in enumerate(_ROWS) for name in row])


def position(channel: str) -> np.ndarray:
    return POSITIONS[CHANNELS.index(channel)]


def dipoles(rng: np.random.Generator, sites: np.ndarray, scatter: float = 0.15) -> np.ndarray:
    """The (channels, sources) patterns of roughly radial dipoles under `sites`, peaking at 1."""
    directions = _unit(sites + rng.normal(0, scatter, sites.shape))
    places = directions * rng.uniform(0.5, 0.75, (len(sites), 1))
    moments = _unit(directions + rng.normal(0, 0.35, sites.shape))
    offsets = POSITIONS[:, None] - places
    patterns = (offsets * moments).sum(axis=2) / np.linalg.norm(offsets, axis=2) ** 3
    return patterns / np.abs(patterns).max(axis=0)


def eyes(right: float) -> np.ndarray:
    """The pattern of the eyes rolling up (`right` = 0) or sideways (±1), peaking at 1."""
    centres = np.array([[-0.35, 0.85, -0.25], [0.35, 0.85, -0.25]])
    offsets = POSITIONS[:, None] - centres
    moment = np.array([right, 0, 1 - abs(right)])
    pattern = (offsets @ moment / np.linalg.norm(offsets, axis=2) ** 3).sum(axis=1)
    return pattern / np.abs(pattern).max()
