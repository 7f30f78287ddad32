"""The driver who heeds warnings."""

import numpy as np
import pytest

from atp import InputError
from atp.evaluation import GlanceDrive, simulate_drive

SHORT = {"duration": 90, "sfreq": 100, "seed": 2}


def warned_at(times, **options):
    drive, parts, marks = GlanceDrive(**SHORT, **{"responsiveness": 1, **options}), [], []
    for time in [*times, np.inf]:
        samples, new = drive.advance(time - drive.time)
        parts, marks = [*parts, samples.copy()], marks + new
        drive.warn()
    assert np.array_equal(np.hstack(parts), drive.recording().data), "a warning changed the past"
    return drive, [(mark.label, mark.onset) for mark in marks]


def test_a_driver_who_ignores_warnings_makes_the_plain_drive():
    plain = simulate_drive(**SHORT)
    drive, marks = warned_at([each.onset - 0.5 for each in plain.events], responsiveness=0)
    assert np.array_equal(drive.recording().data, plain.data)
    assert drive.recording().events == plain.events
    assert marks == [
        mark for e in plain.events for mark in (("start", e.onset), ("end", e.onset + e.duration))
    ]


@pytest.mark.parametrize(
    ("lead", "taken"), [(2.2, None), (1.9, 0), (0.35, 0), (0.2, 0.5), (-1, 1.3)]
)
def test_a_warning_prevents_a_glance_or_ends_it(lead, taken):
    first = simulate_drive(**SHORT).events[0]
    drive, marks = warned_at([first.onset - lead])
    urge = drive.urges[0]
    assert (urge.onset, urge.duration) == (first.onset, first.duration)
    assert urge.taken == pytest.approx(first.duration if taken is None else taken, abs=0.01)
    edges = [("start", first.onset), ("end", first.onset + urge.taken)]
    assert (marks[:2] == edges) == (not urge.prevented) == (taken != 0)
    assert len(marks) == 2 * len(drive.recording().events)


def test_a_prevented_glance_keeps_its_precursor_and_leaves_nothing_else():
    plain, bare = simulate_drive(**SHORT), simulate_drive(**SHORT, precursor="none", artefact=False)
    first = plain.events[0]
    data = warned_at([first.onset - 0.5])[0].recording().data
    onset, end = int(100 * first.onset), int(100 * (first.onset + first.duration))
    assert np.array_equal(data[:, :onset], plain.data[:, :onset])
    after = slice(onset + 27, end + 100)
    assert np.allclose(data[:, after], bare.data[:, after])
    assert not np.allclose(plain.data[:, after], bare.data[:, after], atol=20)


def test_the_tone_has_a_response_at_the_vertex():
    drive = warned_at([1.0], tone_response=10, channels=["Cz", "O1"])[0]
    added = drive.recording().data - GlanceDrive(**SHORT, channels=["Cz", "O1"]).recording().data
    assert added[0].argmin() == 110 and added[0].min() == pytest.approx(-10, abs=0.5)
    assert np.abs(added[1]).max() < 5 and not added[:, 141:].any()


def test_the_precursor_moves():
    options = {**SHORT, "precursor": "ramp", "artefact": False}
    drive = GlanceDrive(**options, change_at=60).recording()
    added = drive.data - simulate_drive(**options, strength=0).data
    sites = [(e.onset < 60, added[:, int(100 * e.onset)].argmin()) for e in drive.events]
    assert len(set(sites)) == len({site for _, site in sites}) == 2


@pytest.mark.parametrize(
    "bad",
    [{"responsiveness": 2}, {"reaction_time": -1}, {"channels": ["Cx"]}, {"channels": []}],
)
def test_bad_options_are_refused(bad):
    with pytest.raises(InputError):
        GlanceDrive(5, **bad)
