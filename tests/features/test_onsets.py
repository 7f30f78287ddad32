"""The detectors, on signals whose events are planted."""

import numpy as np
import pytest
from scipy import signal

from atp.features.onsets.eyes import BlinkDetector, GlanceDetector
from atp.features.onsets.levels import BurstDetector, CrossingDetector

ONSETS = np.array([5.0, 13.3, 21.71, 30.2, 38.9, 47.05])
SIDES = np.array([1, -1, 1, 1, -1, 1])
SECONDS, LENGTH = 55, 1.5


def clock(sfreq):
    return np.arange(round(SECONDS * sfreq)) / sfreq


def noise(sfreq, seed=0):
    return np.random.default_rng(seed).standard_normal(len(clock(sfreq)))


def held(sfreq, rise, onsets=ONSETS, sizes=1, length=LENGTH):
    since = clock(sfreq)[:, None] - onsets
    return ((np.clip(since / rise, 0, 1) - np.clip((since - length) / rise, 0, 1)) * sizes).sum(1)


def blinks(sfreq, onsets=ONSETS):
    return (np.sin(np.pi * np.clip((clock(sfreq)[:, None] - onsets) / 0.3, 0, 1)) ** 2).sum(1)


def heog(sfreq):
    steps = 200 * held(sfreq, 0.06, sizes=SIDES) + 70 * blinks(sfreq, ONSETS + 4)
    return steps + 6 * noise(sfreq) + 3 * clock(sfreq)


def veog(sfreq):
    return 250 * blinks(sfreq) - 150 * held(sfreq, 0.06, ONSETS + 3) + 8 * noise(sfreq)


def emg(sfreq):
    beats = 150 * np.exp(-0.5 * ((clock(sfreq) % 0.83 - 0.4) / 0.012) ** 2)
    return noise(sfreq) * (5 + 60 * held(sfreq, 0.03)) + beats


def pedal(sfreq):
    return 40 * held(sfreq, 0.4) + 0.1 * noise(sfreq)


KINDS = [
    (GlanceDetector, heog),
    (BlinkDetector, veog),
    (BurstDetector, emg),
    (CrossingDetector, pedal),
]


def times(edges, kind="start"):
    return np.array([edge.time for edge in edges if edge.kind == kind])


def assert_found(edges, onsets=ONSETS, early=0.08):
    assert len(times(edges)) == len(onsets)
    late = times(edges) - onsets
    assert late.min() > -early and late.max() < 0.02


@pytest.mark.parametrize(("kind", "made"), KINDS)
@pytest.mark.parametrize(
    ("sfreq", "gain", "mains"), [(128, 1, 50), (250, -1e-6, 60), (1000, 30, 50)]
)
def test_onsets_are_at_the_first_deflection_whatever_the_scale(kind, made, sfreq, gain, mains):
    hum = (0.1 if made is pedal else 100) * np.sin(2 * np.pi * mains * clock(sfreq))
    edges = kind(sfreq).push(gain * (made(sfreq) + hum + 20_000))
    # A heartbeat just before a burst is taken for its beginning.
    assert_found(edges, early=0.16 if made is emg else 0.08)


@pytest.mark.parametrize(("kind", "made"), KINDS)
def test_chunks_change_no_edge_and_each_comes_within_a_second_or_so(kind, made):
    samples, rng = made(128), np.random.default_rng(1)
    samples[rng.integers(len(samples), size=20)] = np.nan
    samples[2200:2290] = np.nan
    detector, edges = kind(128), []
    for chunk in np.split(samples, np.sort(rng.integers(len(samples), size=1500))):
        new = detector.push(chunk)
        assert all(0 <= detector.position / 128 - edge.time < 1.2 for edge in new)
        edges += new
    assert edges == kind(128).push(samples)
    assert len(times(edges)) == 6 and np.all(np.diff([edge.time for edge in edges]) > 0)
    assert times(edges, "unknown")[0] <= 2200 / 128 and times(edges, "known") == [2290 / 128]


@pytest.mark.parametrize(("kind", "made"), KINDS)
def test_noise_and_a_dead_lead_hold_no_events(kind, made):
    assert kind(250).push(noise(250)) == kind(250).push(np.full(5000, 3.3)) == []


def test_a_skip_is_a_push_of_missing_samples():
    samples, one = heog(128), GlanceDetector(128)
    edges = one.push(samples[:1000]) + one.skip(500) + one.push(samples[1500:])
    samples[1000:1500] = np.nan
    assert edges == GlanceDetector(128).push(samples)


@pytest.mark.parametrize("high_pass", [0, 0.1, 0.3])
def test_a_glance_has_its_side_and_ends_with_the_look_back(high_pass):
    samples = heog(250)
    if high_pass:
        samples = signal.lfilter(*signal.butter(1, high_pass, "high", fs=250), samples)
    edges = GlanceDetector(250).push(samples)
    assert [e.label for e in edges[::2]] == ["right" if side > 0 else "left" for side in SIDES]
    np.testing.assert_allclose(times(edges, "end"), ONSETS + LENGTH - 0.03, atol=0.03)


def test_saccades_that_a_high_pass_made_pulses_count_once_both_ways_are_seen():
    samples = signal.lfilter(*signal.butter(1, 1.5, "high", fs=250), 200 * held(250, 0.06))
    edges = GlanceDetector(250).push(samples + 3 * noise(250))
    np.testing.assert_allclose(times(edges), ONSETS[1:], atol=0.05)


def test_small_saccades_are_no_glances_unless_the_level_says_so():
    samples = 300 * held(250, 0.06) + 50 * held(250, 0.03, ONSETS + 4) + 2 * noise(250)
    assert_found(GlanceDetector(250).push(samples))
    assert_found(GlanceDetector(250, 30).push(samples), np.sort([*ONSETS, *ONSETS + 4]))


def test_a_slow_shift_or_one_in_two_saccades_is_one_glance():
    two = 200 * held(250, 0.05) + 100 * held(250, 0.03, ONSETS + 0.25)
    for samples in (two, 300 * held(250, 0.25)):
        edges = GlanceDetector(250).push(samples + 5 * noise(250))
        assert_found(edges)
        assert len(times(edges, "end")) == 6


def test_starting_in_a_glance_does_not_swap_away_and_ahead_for_good():
    samples = 200 * held(250, 0.06, np.append(-0.1, ONSETS[1:]), length=2.5) + 5 * noise(250)
    edges = GlanceDetector(250).push(samples)
    assert [edge.kind for edge in edges[:2]] == ["start", "unended"]
    assert_found(edges[2:], ONSETS[1:])


def test_a_look_back_after_a_gap_begins_no_glance():
    samples = heog(250)
    samples[round(13.8 * 250) : round(14.2 * 250)] = np.nan
    assert_found(GlanceDetector(250).push(samples))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_picks_the_presses_and_their_onsets_go_back_to_rest(sign):
    samples = sign * held(100, 0.5, sizes=np.array([40, 10, 40, 10, 40, 40]))
    edges = CrossingDetector(100, sign * 20).push(samples)
    assert_found(edges, ONSETS[[0, 2, 4, 5]])
    assert {edge.label for edge in edges} == {"above" if sign > 0 else "below"}
    np.testing.assert_allclose(times(edges, "end"), ONSETS[[0, 2, 4, 5]] + 1.75, atol=0.02)
