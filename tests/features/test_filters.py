import numpy as np
import pytest
from scipy import signal

from atp.features import filters


@pytest.mark.parametrize("found", ["", "{damaged"])
def test_a_design_is_scipys_and_is_saved_exactly(found, tmp_path, monkeypatch):
    def designs():
        filters._design.cache_clear()
        return [filters.band_pass(2, 50, sfreq) for sfreq in (250, 499.87)]

    expected = [signal.butter(4, (2, 50), "bandpass", fs=fs, output="sos") for fs in (250, 499.87)]
    monkeypatch.setattr(filters, "cache_folder", lambda _: tmp_path if found else None)
    (tmp_path / "filters.json").write_text(found)
    np.testing.assert_array_equal(designs(), expected)
    if found:
        monkeypatch.delattr(signal, "butter")
    np.testing.assert_array_equal(designs(), expected)
