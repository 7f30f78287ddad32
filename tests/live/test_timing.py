"""Gaps and clocks, from timestamps as real amplifiers give them."""

import time

import numpy as np
import pytest

from atp.live.inputs.clocks import MarkerClock, SampleClock, Timeline
from atp.live.inputs.sample_grid import SampleGrid
from atp.live.sources.base import now

RATE = 250


def gridded(numbers, stamps, size=10):
    """Each sample's value is its true place. Returns the grid, the values and their places."""
    grid, blocks = SampleGrid(RATE), []
    for first in range(0, len(numbers), size):
        part = slice(first, first + size)
        blocks += grid.add(numbers[None, part].astype(float), stamps[part])
    blocks += grid.flush()
    places = np.concatenate([block.times for block in blocks]) * RATE
    return grid, np.concatenate([block.samples[0] for block in blocks]), places.round()


def stamped(kind, count=15_000, seed=0):
    numbers, rng = np.arange(count), np.random.default_rng(seed)
    delay = np.repeat(rng.uniform(0, 0.03, count // 10), 10)
    return numbers, 100 + {
        "exact": numbers / RATE,
        "slow crystal": numbers / RATE * 1.01,
        "by chunk": numbers / RATE + delay,
        "bunched": (numbers // 10 * 10) / RATE + delay + numbers % 10 * 13e-6,
        "too fast": numbers / RATE - numbers // 10 * 0.039,
    }[kind]


@pytest.mark.parametrize("size", [1, 10, 5000])
@pytest.mark.parametrize("kind", ["exact", "slow crystal", "by chunk", "bunched", "too fast"])
def test_jitter_and_drift_are_not_gaps(kind, size):
    numbers, stamps = stamped(kind, 5000 if size == 1 else 15_000)
    _, values, places = gridded(numbers, stamps, size)
    assert np.array_equal(values, numbers)
    assert np.array_equal(places, numbers)


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_every_lost_sample_is_found_if_stamps_are_exact(size):
    numbers, stamps = stamped("exact", 5000)
    kept = np.delete(numbers, [3, 700, 703, 704, *range(2000, 2600), 4998])
    grid, values, places = gridded(kept, stamps[kept], size)
    assert np.array_equal(values, kept)
    assert np.array_equal(places, kept)
    assert (grid.gaps, grid.lost) == (5, 605)


@pytest.mark.parametrize("size", [10, 5000])
@pytest.mark.parametrize("kind", ["by chunk", "bunched"])
def test_a_gap_is_found_through_jitter(kind, size):
    numbers, stamps = stamped(kind)
    kept = np.delete(numbers, range(7000, 7100))
    grid, values, places = gridded(kept, stamps[kept], size)
    assert grid.gaps == 1
    assert np.abs(places - values).max() <= 5


def test_a_sender_that_stalls_and_catches_up_has_lost_nothing():
    numbers, stamps = stamped("by chunk")
    stamps[5000:5200] = stamps[5199] - np.tile(np.arange(10)[::-1], 20) / RATE
    assert gridded(numbers, stamps)[0].gaps == 0


@pytest.mark.parametrize("size", [1, 10, 100])
@pytest.mark.parametrize("pace", [1.25, 2, 20])
@pytest.mark.parametrize(("lost", "stall"), [(0, 0.8), (100, 0.8), (0, 6)])
def test_a_stall_is_no_loss_however_slowly_it_is_made_up(size, pace, lost, stall):
    """Each chunk is stamped as it is sent, which during the stall is not at all."""
    pace = max(pace, 1.5) if stall > 1 else pace
    numbers = np.delete(np.arange(7000 + lost), range(2000, 2000 + lost))
    due = numbers[size - 1 :: size] / RATE
    first = 2000 // size
    due[first:] = np.maximum(due[first:], due[first] + stall + (due[first:] - due[first]) / pace)
    stamps = 100 + (due[:, None] - np.arange(size)[::-1] / RATE).ravel()
    grid, values, places = gridded(numbers, stamps, size)
    assert (grid.gaps, grid.lost) == (lost > 0, lost)
    assert np.array_equal(values, numbers)
    assert np.array_equal(places, numbers)


def test_frequent_gaps_do_not_add_up_to_a_delay():
    grid, numbers = SampleGrid(RATE), np.flatnonzero(np.arange(5000) % 25 != 24)
    for part in numbers.reshape(-1, 10):
        grid.add(part[None].astype(float), 100 + part / RATE)
        assert part[-1] - grid.position < 0.4 * RATE


def test_doubled_and_reordered_samples_are_put_right():
    numbers, stamps = stamped("exact", 1000)
    sent = np.array([*range(200), 198, 199, *range(200, 507), 508, 507, *range(509, 1000)])
    grid, values, places = gridded(sent, stamps[sent])
    assert np.array_equal(values, numbers)
    assert np.array_equal(places, numbers)
    assert (grid.doubled, grid.reordered, grid.gaps) == (2, 2, 0)


def test_markers_follow_the_samples_when_the_rate_is_not_nominal():
    timeline = Timeline()
    for tenth in range(36_000):
        timeline.add_anchor(50 + tenth / 10 / 1.001, tenth / 10)
    assert timeline.to_session(50 + 3590 / 1.001) == pytest.approx(3590, abs=1e-6)
    assert timeline.to_clock(3590) == pytest.approx(50 + 3590 / 1.001, abs=1e-6)


@pytest.mark.parametrize(
    ("origin", "unit"),
    [(-5000, 1), (time.time(), 1), (time.time(), 1000)],
    ids=["other", "unix", "unix ms"],
)
def test_samples_on_another_clock_are_aligned(origin, unit, caplog):
    stamps = (origin + np.arange(10) / RATE) * unit
    times = SampleClock("amp").align(stamps, 77.0, 1 / RATE)
    assert times == pytest.approx(77 + np.arange(-9, 1) / RATE, abs=1e-5)
    assert "another clock" in caplog.text


@pytest.mark.parametrize("jump", [-3600, 3600])
def test_a_clock_jump_is_a_short_gap(jump, caplog):
    clock, stamps = SampleClock("amp"), 100 + np.arange(30) / RATE
    stamps[15:] += jump
    parts = [clock.align(stamps[i : i + 10], 100 + (i + 9) / RATE, 1 / RATE) for i in (0, 10, 20)]
    assert np.diff(np.concatenate(parts)) * RATE == pytest.approx([1] * 14 + [2] + [1] * 14)
    assert "jumped" in caplog.text


@pytest.mark.parametrize(
    ("clock", "late", "words"),
    [
        (now, 3, None),
        (time.time, 3, "Unix time in s"),
        (lambda: time.time() * 1000 - 2997, 3, "Unix time in ms"),
        (lambda: -1e5, 0, "placed as they arrive"),
        (lambda: np.nan, 0, "placed as they arrive"),
    ],
)
def test_markers_on_any_clock(clock, late, words, caplog):
    arrived, samples = now(), SampleClock("amp")
    samples.align(np.array([arrived]), arrived, 1 / RATE)
    stamp = clock() - 3
    slack = now() - arrived + 0.05
    assert MarkerClock("m").align(stamp, arrived, samples) == pytest.approx(
        arrived - late, abs=slack
    )
    assert words in caplog.text if words else not caplog.text


@pytest.mark.parametrize(
    ("is_on_this_machine", "marker_clock"), [(True, "unix"), (True, "ours"), (False, "unix")]
)
def test_the_delay_of_samples_in_unix_time_moves_no_marker(
    is_on_this_machine, marker_clock, monkeypatch
):
    """The last sample, and a marker of the same moment, are taken at 77 s. It arrives 0.2 s on."""
    monkeypatch.setattr("atp.live.inputs.clocks._unix_offset", lambda: -1.7e9)
    samples = SampleClock("amp")
    samples.reconnected(is_on_this_machine)
    times = samples.align(1.7e9 + 77 + np.arange(-9, 1) / RATE, 77.2, 1 / RATE)
    stamp = 77 + 1.7e9 * (marker_clock == "unix")
    assert MarkerClock("m").align(stamp, 77.0, samples) == pytest.approx(times[-1], abs=1e-5)


@pytest.mark.parametrize("late", [0, 12])
@pytest.mark.parametrize("jump", [-3000, -21, 21, 3000])
@pytest.mark.parametrize("origin", [0, -5000])
@pytest.mark.parametrize("with_it", [True, False])
def test_markers_keep_their_places_whether_or_not_their_clock_jumps_too(
    with_it, origin, jump, late
):
    """A sample and an event each second. The clock jumps at 130 s, and again at 160 s."""

    def stamp(at, jumps=True):
        return at + origin + jumps * jump * ((at >= 130) + (at >= 160))

    samples, markers, placed = SampleClock("amp"), MarkerClock("m"), []
    for at in range(100, 200):
        samples.align(np.array([stamp(at)], float), at, 1 / RATE)
        placed.append(markers.align(stamp(at - late, with_it), at, samples))
        samples.end_batch()
    assert placed == pytest.approx(np.arange(100, 200) - late)
