"""A recording from what a notebook holds."""

from datetime import UTC, datetime

import mne
import numpy as np
import pyarrow as pa
import pytest

from atp import Event, InputError, Recording, read_recording
from atp.core.errors import suggestion
from atp.core.recording import as_recording
from helpers.eeg_files import NAMES, eeg, make_raw, write_fif, write_table

EVENTS = [Event(1.5, 0.5, "map"), Event(6, 0, "7")]
COLUMNS = {"onset": [6, 1.5], "duration": [None, 0.5], "label": ["7", "map"]}


def frame(columns):
    return pytest.importorskip("pandas").DataFrame(columns)


def cropped_raw(dated=True):
    raw = make_raw(eeg(4, 1300) * 1e-6)
    raw.set_meas_date(datetime(2024, 5, 6, tzinfo=UTC) if dated else None)
    raw.set_annotations(mne.Annotations([4.5, 9], [0.5, 0], ["map", "7"]))
    return raw.crop(3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: frame(COLUMNS),
        lambda: frame(COLUMNS).convert_dtypes().set_axis([5, 3]),
        lambda: pa.table(COLUMNS),
        lambda: frame({"Start (ms)": [1500, 6000], "End (ms)": [2000, 6000], "type": ["map", 7.0]}),
        lambda: frame({"time": [1.5, 2, 6], "label": ["map start", "map end", "7"]}),
        lambda: mne.Annotations([1.5, 6], [0.5, 0], ["map", "7"]),
        lambda: reversed(EVENTS),
    ],
)
def test_events_of_every_kind(make):
    assert Recording(eeg(), 100, NAMES, events=make()).events == EVENTS
    assert Recording.from_mne(cropped_raw(), events=make()).events == EVENTS


@pytest.mark.parametrize("dated", [True, False])
def test_a_cropped_raws_own_annotations_count_from_its_first_sample(dated):
    raw = cropped_raw(dated)
    pytest.importorskip("pandas")
    for events in (None, raw.annotations, raw.annotations.copy(), raw.annotations.to_data_frame()):
        assert Recording.from_mne(raw, events=events).events == EVENTS


def test_an_events_array_counts_from_the_start_of_acquisition():
    array = np.array([[450, 0, 1], [900, 0, 7]])
    assert Recording.from_mne(cropped_raw(), events=array).events == [Event(1.5, 0, "1"), EVENTS[1]]
    assert Recording.from_mne(cropped_raw(), events=array[:0]).events == []
    with pytest.raises(InputError, match="from_mne"):
        Recording(eeg(), 100, NAMES, events=array)
    with pytest.raises(InputError, match="three whole numbers"):
        Recording.from_mne(cropped_raw(), events=array / 7)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ("glances.csv", "read_recording"),
        ([1.5, 6], "float"),
        (7, "int"),
        (pa.table({"when": [1]}), "no column of onsets.*when"),
        (pa.table({"onset": ["soon"]}), "Row 0.*soon"),
        (pa.table({"onset": [1, None]}), "Row 1.*no onset"),
        (pa.table({"start": [2], "end": [1]}), "ends before"),
        (pa.table({"onset": [datetime(2024, 5, 6)]}), "dates"),
    ],
)
def test_other_events_are_refused_clearly(events, message):
    with pytest.raises(InputError, match=message):
        Recording(eeg(), 100, NAMES, events=events)


def test_a_recording_does_not_change_with_its_raw():
    raw = make_raw(eeg() * 1e-6)
    recording = Recording.from_mne(raw)
    raw.filter(1, 10, verbose="error").pick(["Oz"])
    np.testing.assert_allclose(recording.data, eeg())


def test_as_recording_takes_a_raw_and_refuses_the_rest():
    recording = as_recording(cropped_raw(), "fit")
    assert recording.events == EVENTS
    assert as_recording(recording, "fit") is recording
    with pytest.raises(InputError, match=r"fit takes .* not ndarray"):
        as_recording(eeg(), "fit")


def test_a_bad_span_is_missing_signal_unless_it_is_the_label():
    data = eeg()
    marks = mne.Annotations([2, 5, 7], [1, 0.5, 0], ["BAD_blink", "bad move", "badge"])
    recording = Recording(data, 100, NAMES, marks).crop(1)
    assert recording.events == [Event(6, 0, "badge")]
    assert list(np.flatnonzero(np.isnan(recording.data[0]))) == [*range(100, 200), *range(400, 450)]
    assert as_recording(recording, "fit", "*") is recording
    blinks = as_recording(recording, "fit", "bad_blink")
    assert blinks.events == [Event(1, 1, "BAD_blink"), Event(6, 0, "badge")]
    assert list(np.flatnonzero(np.isnan(blinks.data[0]))) == [*range(400, 450)]
    assert [each[:26] for each in blinks.warnings] == ["1 spans marked bad (0.5 s)"]
    np.testing.assert_array_equal(data, eeg())


def test_bad_spans_and_breaks_mean_the_same_however_they_are_given(tmp_path):
    rows = [(1, 1, "BAD_blink"), (3, 0.5, "map"), (4, 2, "boundary"), (5, 0, "-99")]
    rows += [(6, 0, "bad x start"), (6.5, 0, "bad x end"), (8, 0, "on BAD_y"), (9, 0, "off BAD_y")]
    table = dict(zip(("onset", "duration", "label"), zip(*rows, strict=True), strict=True))
    forms = [[Event(*row) for row in rows], pa.table(table), mne.Annotations(*table.values())]
    raw, file = make_raw(eeg() * 1e-6), write_table(tmp_path / "events.csv", table)
    made = [Recording(eeg(), 100, NAMES, form) for form in forms]
    made += [Recording.from_mne(raw, form) for form in [*forms, file]]
    made += [read_recording(write_fif(tmp_path / "a_raw.fif", raw), file)]
    made += [read_recording(write_fif(tmp_path / "b_raw.fif", raw.set_annotations(forms[2])))]
    made += [Recording(eeg(), 100, NAMES, made[0].events + made[0].bad_spans)]
    missing = [*range(100, 200), 400, 500, *range(600, 650), *range(800, 900)]
    for recording in made:
        assert recording.events == [Event(3, 0.5, "map")]
        assert list(np.flatnonzero(np.isnan(recording.data[0]))) == missing
    with pytest.raises(InputError, match="must be a file's path"):
        read_recording(tmp_path / "a_raw.fif", forms[0])


def test_listed_events_stay_as_they_are_and_a_label_brings_back_bad_ones():
    events = [Event(1, 0.004, "tap"), Event(2, 0, "map start"), Event(3, 0, "map end")]
    recording = Recording(eeg(), 100, NAMES, [*events, Event(5, 1, "BAD_blink")])
    assert recording.events == events
    blinks = as_recording(recording, "fit", "BAD_blink")
    assert blinks.events[-1] == Event(5, 1, "BAD_blink") and np.isfinite(blinks.data).all()


def test_a_suggestion_lists_each_name_once():
    assert suggestion("zzz", ["lead", "band", "lead"]) == "Choose from: band, lead."


@pytest.mark.parametrize(
    "columns",
    [
        {"start_ms": [1000], "end": [3000], "label": ["map"]},
        {"Onset": [1], "EndTime": [3], "label": ["map"]},
        {"fix_start_ms": [1000], "fix_dur_ms": [2000], "event_type": ["Fixation"], "AOI": ["map"]},
        {"onset": np.array([10**9], "m8[ns]"), "duration": [2], "label": ["map"]},
        {"time": [1, 3], "Behavior": ["map", "map"], "Status": ["START", "STOP"]},
        {"time": [1, 3], "Behavior": ["map", "map"], "Event_Type": ["State start", "State stop"]},
        {"time": [1, 3], "label": ["map", "map"], "state": [1, 0]},
        {"time": [1, 3], "label": ["start", "end"]},
    ],
)
def test_a_table_in_memory_means_what_its_file_would(columns):
    assert Recording(np.zeros((1, 500)), 100, ["Cz"], columns).events == [Event(1, 2, "map")]


def test_durations_with_no_unit_beside_milliseconds_are_refused():
    with pytest.raises(InputError, match="duration_s or duration_ms"):
        Recording(np.zeros((1, 500)), 100, ["Cz"], {"onset_ms": [1000], "duration": [2]})


def test_a_state_that_does_not_take_turns_pairs_nothing():
    columns = {"time": [1, 2, 3, 4], "label": ["go"] * 4, "status": [1, 1, 0, 0]}
    events = Recording(np.zeros((1, 500)), 100, ["Cz"], columns).events
    assert events == [Event(time, 0, "go") for time in (1, 2, 3, 4)]


def test_a_table_for_a_cropped_raw_is_placed_by_its_annotations_or_else_with_a_warning():
    info = mne.create_info(["Cz"], 100, "eeg")
    raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 2e-5, (1, 3000)), info, verbose=False)
    raw.set_annotations(mne.Annotations([7, 12], [1, 1], "map")).crop(5)
    own = Recording.from_mne(raw, {"onset": raw.annotations.onset})
    assert ([each.onset for each in own.events], own.warnings) == ([2, 7], [])
    other = Recording.from_mne(raw, {"onset": [8]})
    assert other.events[0].onset == 8 and "event_origin" in other.warnings[0]
    told = Recording.from_mne(raw, {"onset": [8]}, event_origin="acquisition")
    assert (told.events[0].onset, told.warnings) == (3, [])
