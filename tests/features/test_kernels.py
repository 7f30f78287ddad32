import numpy as np
import pytest
from scipy import signal

from atp.features import FirstLevel, StreamFilter, group_channels, trend_features
from atp.features.filters import band_pass
from atp.features.groups import GROUPS, canonical_name
from atp.features.paper.trends import pool_kinds, pool_names
from helpers import twins

SIZES = {"a": 3, "b": 1, "c": 6}


def noise(samples, offset=0.0, channels=10):
    rng = np.random.default_rng(samples)
    return 20 * rng.standard_normal((channels, samples)) + rng.normal(0, 10, samples) + offset


@pytest.mark.parametrize("offset", [0.0, 500_000.0])
@pytest.mark.parametrize(
    "sos",
    [
        band_pass(2, 50, 250),
        signal.butter(3, 30, fs=250, output="sos"),
        signal.cheby1(6, 0.5, (0.5, 50), "bandpass", fs=250, output="sos"),
    ],
)
def test_filter_matches_scipy_in_any_chunks(sos, offset):
    data = noise(900, offset, channels=5)
    stream = StreamFilter(sos, 5)
    chunks = twins.random_chunks(data, np.random.default_rng(0), 60)
    out = np.hstack([stream.push(chunk) for chunk in chunks])
    np.testing.assert_allclose(out, twins.filtered(sos, data), rtol=0, atol=1e-5)
    np.testing.assert_array_equal(out, StreamFilter(sos, 5).push(data))


@pytest.mark.parametrize("offset", [0.0, 500_000.0])
@pytest.mark.parametrize(
    ("window", "step"), [(1000, 100), (250, 25), (62, 6), (25, 2), (128, 13), (14, 14), (9, 1)]
)
def test_first_level_matches_its_twin(window, step, offset):
    data = noise(window + 4 * step + 1, offset)
    stream = FirstLevel(SIZES, window, step)
    expected = twins.first_level(data, SIZES, window, step)
    assert sorted(stream.names) == sorted(expected)
    for name, series in zip(stream.names, stream.push(data).T, strict=True):
        np.testing.assert_allclose(series, expected[name], rtol=1e-7, atol=1e-10, err_msg=name)


def test_offset_leaves_filtered_features_alone():
    def rows(offset):
        return FirstLevel(SIZES, 250, 25, band_pass(2, 50, 250)).push(noise(600, offset))

    np.testing.assert_allclose(rows(500_000.0), rows(0.0), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("window", "step"), [(250, 25), (62, 6), (1000, 100), (513, 1), (499, 48), (64, 64)]
)
def test_chunks_and_choice_of_features_change_no_bit(window, step):
    data, sos = noise(3000), band_pass(2, 50, 250)
    whole = FirstLevel(SIZES, window, step, sos)
    expected = whole.push(data)
    for names in (whole.names, ["c.distance", "b.wavelet_entropy"], ["a.peaks"]):
        stream = FirstLevel(SIZES, window, step, sos, names)
        chunks = twins.random_chunks(data, np.random.default_rng(1), 3 * step)
        rows = np.vstack([stream.push(chunk) for chunk in chunks])
        np.testing.assert_array_equal(rows, expected[:, [whole.names.index(n) for n in names]])


@pytest.mark.parametrize("level", [0.0, 187_500.1])
def test_flat_and_identical_channels_give_finite_features(level):
    data = noise(300)
    data[:4], data[5] = level, data[4]
    stream = FirstLevel(SIZES, 100, 30)
    rows = dict(zip(stream.names, stream.push(data).T, strict=True))
    assert np.isfinite(list(rows.values())).all()
    assert not np.any([rows["a.variance"], rows["a.correlation"], rows["b.kurtosis"]])


@pytest.mark.parametrize("offset", [0.0, 500_000.0])
@pytest.mark.parametrize(("length", "step"), [(2, 1), (10, 1), (50, 3)])
def test_trends_match_their_twin(length, step, offset):
    rows = np.random.default_rng(2).standard_normal((120, 3)).cumsum(axis=0) + offset
    expected = [
        [twins.trends(series) for series in rows[start : start + length].T]
        for start in range(0, 121 - length, step)
    ]
    np.testing.assert_allclose(trend_features(rows, length, step), expected, atol=1e-9)


def test_trends_of_a_worked_example():
    series = np.array([[0, 2.1, 4, 3, 2, 1, 6]]).T
    assert trend_features(series, 7)[0, 0] == pytest.approx([9, 3, 0.5, 6])


def test_pools_have_the_papers_sizes():
    groups = dict.fromkeys(GROUPS, 5)
    assert len(FirstLevel(groups, 100, 10).names) == 91
    assert len(pool_names(groups, pool_kinds("full", (2, 50)))) == 364
    assert len(pool_names(groups, pool_kinds("reduced", (2, 50)))) == 84
    bands = [(8, 13), (13, 30), (2, 50), (1, 100)]
    third = [pool_kinds("reduced", band)[2] for band in bands]
    assert third == ["curve_length"] * 2 + ["wavelet_entropy"] * 2


def test_groups_follow_names_however_they_are_spelt():
    names = ["EEG Fp1-Ref", "Fz..", "T3", "tp8", "FC3", "CPz", "PO7", "O2-A1"]
    assert group_channels(names) == dict(
        zip(GROUPS, ([0], [1], [2], [3], [4], [5], [6, 7]), strict=True)
    )
    assert {canonical_name(name) for name in ("EEG Fp1-Ref", "Fp1.", "FP1", "EEG.Fp1")} == {"FP1"}


def test_unknown_names_are_grouped_by_order_with_a_notice(caplog):
    groups = group_channels([f"ch{i}" for i in range(14)])
    assert list(groups.values()) == [[i, i + 1] for i in range(0, 14, 2)]
    assert "grouped by their order" in caplog.text
