"""Less usual exports of the same glances: other versions, other options, and a user's edits."""

import pytest

from atp import Event, InputError, read_recording
from atp.io.events.lists import read_events
from helpers.eeg_files import eeg, named, write_table
from helpers.gaze_files import AREAS, GLANCES, assert_events, fixations, looked_at, write_rows

UNIX = 1_750_000_000  # 15 June 2025, 15:06:40
TIMES = [at / 100 for at in range(1000)]
SAMPLES = list(zip(TIMES, looked_at(TIMES), strict=True))
FIXATIONS = list(fixations())
EDGES = [(e.onset + e.duration * end, e.label, end) for e in GLANCES for end in (0, 1)]
STATES = ("State start", "State stop")


def ms(seconds):
    return round(seconds * 1000)


def ns(seconds):
    return (UNIX * 1000 + ms(seconds)) * 10**6


def hits(area):
    return [int(area == each) for each in AREAS]


def each_glance(row):
    return [row(e.onset, e.duration, e.label) for e in GLANCES]


@pytest.fixture
def drive(tmp_path):
    stamps = [UNIX + time for time in TIMES]
    return write_table(tmp_path / "drive.csv", {"timestamps": stamps, **named(eeg())})


LAYOUTS = {
    "Recording timestamp [us]|Eye movement type|Gaze event duration|AOI hit [Map]|"
    "AOI hit [Left mirror]": [[ms(t) * 1000, "Fixation", ms(d), *hits(a)] for t, d, a in FIXATIONS],
    "Recording.timestamp|AOI.hit..Drive...Map.|AOI.hit..Drive...Left mirror.": [
        [ms(t), *hits(a)] for t, a in SAMPLES
    ],
    "TIMESTAMP|LEFT_INTEREST_AREA_LABEL|RIGHT_INTEREST_AREA_LABEL": [
        [ms(t), a or ".", "."] for t, a in SAMPLES
    ],
    "Time|Type|L AOI Hit": [[ms(t) * 1000, "SMP", a or "-"] for t, a in SAMPLES],
    "CNT|TIME(2025/06/15 15:06:40.000)|AOI": [[7, t, a] for t, a in SAMPLES],
    "time|person|is_worn|object": [[t, "P1", 1, a] for t, a in SAMPLES],
    "time|Map|Left mirror": [[t, *(hits(a) if t else ["", ""])] for t, a in SAMPLES],
    "time|aoi": [[0, "none"], *([t, "none" if end else a] for t, a, end in EDGES)],
    "time|aoi|event": [[t, "" if end else a, "exit" if end else "enter"] for t, a, end in EDGES],
    "t|aoi|event": [[t, a, "AOI left" if end else "AOI entered"] for t, a, end in EDGES],
    "Time_Relative_sf|Behavior|Modifier_1|Event_Type": [
        [t, "Glance", a, STATES[end]] for t, a, end in EDGES
    ],
    "Time_Relative_hms|Time_Relative_f|Behavior|Event_Type": [
        [f"00:00:0{int(t)}", ms(t % 1), a, STATES[end]] for t, a, end in EDGES
    ],
    "Date_Time_Absolute_dmy_hmsf|Behavior|Event_Type": [
        [f"15-06-2025 15:06:{40 + t:.3f}", a, STATES[end]] for t, a, end in EDGES
    ],
    "timestamp [ns]|name|type": [
        [ns(0), "recording.begin", "recording"],
        *([ns(t), a + (".begin", ".end")[end], "cloud"] for t, a, end in EDGES),
        [ns(9.5), "recording.end", "recording"],
    ],
    "look.onset|look.offset|look.code01": each_glance(
        lambda t, d, a: [*(f"00:00:0{int(x)}:{ms(x % 1):03}" for x in (t, t + d)), a]
    ),
    "Trial start|Trial duration|Look start|Look duration|AOI": each_glance(lambda *e: [1, 9, *e]),
    "Road|start|duration|Zone": each_glance(lambda *e: ["urban", *e]),
    "start|duration|Map|Left mirror": each_glance(lambda t, d, a: [t, d, *hits(a)]),
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_a_layout_gives_the_glances(tmp_path, drive, header):
    path = write_rows(tmp_path / "gaze.tsv", header, LAYOUTS[header], "\t")
    assert_events(read_recording(drive, path).events, GLANCES, 1e-5)


@pytest.mark.parametrize("stimulus", ["Drive", "Drive - night"])
def test_tobiis_areas_may_have_a_dash_in_their_names(tmp_path, stimulus):
    names = {"Map": "Map - left", "Left mirror": "Mirror - left"}
    header = "Recording timestamp" + "".join(f"|AOI hit [{stimulus} - {names[a]}]" for a in AREAS)
    path = write_rows(tmp_path / "a.tsv", header, [[ms(t), *hits(a)] for t, a in SAMPLES], "\t")
    assert [event.label for event in read_events(path)] == [names[e.label] for e in GLANCES]


def test_tobiis_fixations_without_a_unit_are_not_taken_for_samples(tmp_path, drive):
    header = "Recording timestamp|Gaze event duration|AOI hit [Map]|AOI hit [Left mirror]"
    path = write_rows(
        tmp_path / "a.csv", header, [[ms(t), ms(d), *hits(a)] for t, d, a in FIXATIONS]
    )
    with pytest.raises(InputError, match="--event-unit ms"):
        read_recording(drive, path)
    assert_events(read_recording(drive, path, event_unit="ms").events, GLANCES)


def test_tobiis_metrics_of_several_intervals_are_refused(tmp_path):
    rows = [["Drive", 1 + (t > 6), 1, ms(t % 6), ms(d), a] for t, d, a in FIXATIONS]
    path = write_rows(tmp_path / "a.csv", "TOI|Interval|EventIndex|Start|Duration|AOI", rows)
    with pytest.raises(InputError, match="--event-rows 'Interval=1'"):
        read_events(path)


@pytest.mark.parametrize("step", [0.25, 0.5])
def test_areas_coded_a_few_times_a_second(tmp_path, step):
    rows = [(at * step, 2.0 * (2 <= at * step < 5)) for at in range(80)]
    assert read_events(write_rows(tmp_path / "a.csv", "time|aoi", rows)) == [Event(2, 3, "2.0")]


@pytest.mark.parametrize("place", ["on surface", "in reference image"])
def test_pupil_clouds_areas_and_what_they_lie_on(tmp_path, drive, place):
    numbered = list(enumerate(FIXATIONS))
    rows = [["x", a, "r", at] for at, (_, _, a) in numbered if a]
    areas = write_rows(
        tmp_path / "aoi_fixations.csv", "label id|aoi label|recording id|fixation id", rows
    )
    header = (
        f"recording id|fixation id|start timestamp [ns]|duration [ms]|fixation detected {place}"
    )
    rows = [["r", at, ns(t), ms(d), t < 4] for at, (t, d, _) in numbered]
    timed = write_rows(tmp_path / "fixations.csv", header, rows)
    assert_events(read_recording(drive, areas).events, GLANCES, 1e-5)
    recording = read_recording(drive, timed)
    assert_events(recording.events, [Event(1.5, 1.7, place[3:])], 1e-5)
    assert any("aoi_fixations.csv" in each for each in recording.warnings)


def test_neons_gaze_needs_a_surface_and_takes_its_name_from_the_file(tmp_path, drive):
    path = tmp_path / "gaze_positions_on_surface_Map.csv"
    rows = [[ns(t), a == "Map"] for t, a in SAMPLES]
    write_rows(path, "timestamp [ns]|gaze detected on surface", rows)
    assert_events(read_recording(drive, path).events, GLANCES[::2], 1e-5)
    write_rows(path, "recording id|timestamp [ns]|fixation id", [["r", ns(t), 1] for t in TIMES])
    with pytest.raises(InputError, match="nothing of what was looked at"):
        read_recording(drive, path)


def test_pupil_cores_gaze_during_a_blink_is_on_nothing(tmp_path):
    rows = [[t, True, 0.1] if 4 < t < 4.2 else [t, a == "Map", 0.95] for t, a in SAMPLES]
    path = tmp_path / "gaze_positions_on_surface_Map_1548242386.231.csv"
    write_rows(path, "gaze_timestamp|on_srf|confidence", rows)
    assert_events(read_events(path), GLANCES[::2])


def test_begazes_event_export_with_a_header_for_each_kind_of_row(tmp_path):
    shared = "Event Type|Trial|Number|Start|End|Duration"
    rows = [["Table Header for Saccades:"], [*shared.split("|"), "Amplitude", "Peak Speed"], []]
    for t, d, area in FIXATIONS:
        times = [ms(each) * 1000 for each in (t, t + d, d)]
        rows += [[f"Fixation {eye}", 1, 1, *times, area or "-"] for eye in "LR"]
        rows += [["Saccade L", 1, 1, times[1], times[1] + 20_000, 20_000, 3.5, 80]]
    rows += [["UserEvent", 1, 1, 9_500_000, "# Message: flash"]]
    above = "[BeGaze]\nSample Rate:\t250\n\nTable Header for Fixations:\n"
    path = write_rows(tmp_path / "a.txt", f"{shared}|AOI hit", rows, "\t", above)
    assert_events(read_events(path), [*GLANCES, Event(9.5, 0, "flash")])


def test_a_click_on_an_area_is_no_glance(tmp_path):
    header = "Category|Event Start Trial Time [ms]|Event Duration [ms]|AOI Name"
    rows = [["Fixation", 1000, 500, "Map"], ["Left Click", 3000, "-", "Map"]]
    path = write_rows(tmp_path / "a.csv", header, rows)
    assert read_events(path) == [Event(1, 0.5, "Map"), Event(3, 0, "Left Click")]


def test_rows_that_open_and_close_among_others_and_in_either_order(tmp_path):
    rows = [(1, "", "beep"), (2, "Map", "enter"), (3, "Map", "enter"), (3, "Map", "exit")]
    path = write_rows(tmp_path / "a.csv", "time|aoi|event", [*rows, (4, "Map", "exit")])
    assert read_events(path) == [Event(1, 0, "beep"), Event(2, 2, "Map")]


def test_a_second_column_that_could_be_the_onset_is_pointed_out(tmp_path, drive):
    header = "Time|Look start|Look duration|label"
    path = write_rows(tmp_path / "a.csv", header, [(3, 2, 1, "Map")])
    assert "'Look start'" in read_recording(drive, path).warnings[0]
    assert not read_recording(drive, path, event_columns="onset=Look start").warnings
