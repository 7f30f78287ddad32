"""A new extractor is a few lines of plain NumPy."""

from itertools import pairwise

import numpy as np
import pytest

from atp.engine.extractors.base import WindowExtractor, first_row
from atp.engine.presets import PRESETS
from atp.engine.presets.default import DefaultSettings
from atp.engine.signal.front_end import ScreenedStream
from atp.evaluation import evaluate
from helpers.drives import small_drive

CHANNELS = ["C3", "C4", "P3", "O1", "O2"]
PICKS = [4, 0, 2]


class PeakToPeak(WindowExtractor):
    def __init__(self, channels):
        super().__init__([f"{name}.range" for name in channels], len(channels), 50, 20)

    def transform(self, windows):
        return np.ptp(windows, axis=2)


class RawWindows(WindowExtractor):
    def __init__(self, channels):
        names = [f"{name}.{sample}" for name in channels for sample in range(50)]
        super().__init__(names, len(channels), 50, 20)

    def transform(self, windows):
        return windows


@pytest.mark.parametrize("size", [1, 7, 50, 333, 3000])
@pytest.mark.parametrize(
    ("kind", "expected"), [(PeakToPeak, lambda x: x.max(1) - x.min(1)), (RawWindows, np.ravel)]
)
def test_it_gives_its_rows_for_any_chunks_around_bad_signal_and_when_restored(kind, expected, size):
    def new_stream():
        return ScreenedStream(CHANNELS, PICKS, 100, kind([CHANNELS[pick] for pick in PICKS]))

    data = np.random.default_rng(0).normal(0, 10, (5, 3000))
    data[0, 1005] = np.nan
    stream, made = new_stream(), []
    for start, stop in pairwise(sorted({*range(0, 3000, size), 2013, 3000})):
        if start == 2013:
            state, stream = stream.state(), new_stream()
            stream.restore(state)
        made += stream.rows(data[:, start:stop])
    ends = [end for end in range(50, 3001, 20) if not end - 50 <= 1005 < end]
    assert [round(100 * row.time) for row in made] == ends
    for row, end in zip(made, ends, strict=True):
        np.testing.assert_array_equal(row.values, expected(data[PICKS, end - 50 : end]))
    assert first_row(kind(CHANNELS), 5).shape == (1, len(kind(CHANNELS).names))


def test_one_file_makes_an_extractor_a_preset(monkeypatch):
    class Drops(WindowExtractor):
        def transform(self, windows):
            return windows[:, :, -16:].mean(axis=2) - windows.mean(axis=2)

    monkeypatch.setitem(PRESETS, "drops", None)

    class DropSettings(DefaultSettings, name="drops"):
        def own_extractor(self, montage, sfreq, names):
            names = [f"{channel}.drop" for channel in montage.channels]
            return Drops(names, len(names), round(2 * sfreq), round(self.step * sfreq))

    (result,) = evaluate(small_drive(precursor="ramp"), preset="drops", target="start")
    assert {name.partition(".")[2] for name in result.features} == {"drop"}
    assert result.matched_auc > 0.85
