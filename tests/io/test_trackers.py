"""Each tracker's and coder's export of the same glances gives those glances."""

import json

import mne
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from atp import Event, InputError, read_recording
from atp.core.recording import as_recording
from atp.io.event_lists import read_events
from atp.io.inspection import inspected
from atp.io.tables import text
from helpers.eeg_files import eeg, named, write_edf, write_table
from helpers.gaze_files import (
    AREAS,
    GLANCES,
    assert_events,
    fixations,
    looked_at,
    write_eyelink,
    write_rows,
    write_tobii,
)

TIMES = np.arange(1000) / 100
UNIX = 1_750_000_000  # 15 June 2025, 15:06:40
SAMPLES = list(zip(TIMES, looked_at(TIMES), strict=True))
STATES = ("State start", "State stop")
FIXATIONS = list(fixations())
EDGES = [(e.onset + e.duration * end, e.label, end) for e in GLANCES for end in (0, 1)]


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
    return write_table(tmp_path / "drive.csv", {"timestamps": UNIX + TIMES, **named(eeg())})


TABLES = {
    "begaze events": (
        "Trial|Participant|Category|Event Start Trial Time [ms]|Event End Trial Time [ms]|"
        "Event Duration [ms]|AOI Name",
        [
            row
            for t, d, area in FIXATIONS
            for row in (
                [
                    "Trial001",
                    "P 1",
                    "Visual Intake",
                    ms(t),
                    ms(t + d),
                    ms(d),
                    area or "White Space",
                ],
                ["Trial001", "P 1", "Saccade", ms(t + d), ms(t + d) + 30, 30, "-"],
            )
        ],
    ),
    "begaze trials": (
        "Trial|Trial Start Raw Time [ms]|Category|Event Start Trial Time [ms]|Event Duration [ms]|"
        "AOI Name",
        [[t // 4, t // 4 * 4000, "Fixation", ms(t % 4), ms(d), a or "-"] for t, d, a in FIXATIONS],
    ),
    "begaze raw": (
        "RecordingTime [ms]|Trial|Category Right|AOI Name Right|AOI Name Left",
        [[ms(t), "T1", "Fixation", *([a or "-", "-"][:: 1 if t < 6 else -1])] for t, a in SAMPLES],
    ),
    "tobii metrics": (
        "Recording|TOI|Event_type|EventIndex|Start|Stop|Duration|AOI",
        [["R1", "All", "Fixation", 1, ms(t), ms(t + d), ms(d), a] for t, d, a in FIXATIONS],
    ),
    "data viewer": (
        "TRIAL_INDEX|CURRENT_FIX_START|CURRENT_FIX_DURATION|CURRENT_FIX_INTEREST_AREA_LABEL",
        [[1, ms(t), ms(d), area or "."] for t, d, area in FIXATIONS],
    ),
    "a hit column for each area": (
        "start|end|Map_hit|AOI hit [Left mirror]",
        [[t, t + d, *(area == each for each in AREAS)] for t, d, area in FIXATIONS],
    ),
    "observer": (
        "Time_Relative_hms|Time_Relative_sf|Duration_sf|Observation|Subject|Behavior|Event_Type",
        [
            [f"00:00:{int(t):02}", t, 0 if end else 9, "O 1", "Driver", a, STATES[end]]
            for t, a, end in EDGES
        ],
    ),
    "observer, starts only": (
        "Time_Relative_hmsf|Duration_sf|Behavior|Event_Type",
        [[f"00:00:{e.onset:06.3f}", e.duration, e.label, "State start"] for e in GLANCES],
    ),
    "open and close": (
        "time (µs)|event|region of the scene|label",
        [[ms(t) * 1000, "AOI_exit" if end else "AOI_enter", "x", a] for t, a, end in EDGES],
    ),
    "a garbled micro sign": (
        "Onset [Âµs]|Duration [ms]|Area of interest",
        [[ms(e.onset) * 1000, ms(e.duration), e.label] for e in GLANCES],
    ),
    "ends beside durations in ms": (
        "start|end|duration|label",
        [[e.onset, e.onset + e.duration, ms(e.duration), e.label] for e in GLANCES],
    ),
    "unix time in unnamed ns": (
        "start|end|label",
        [[ns(e.onset), ns(e.onset + e.duration), e.label] for e in GLANCES],
    ),
    "an area for each sample": ("timestamp [ns]|AOI", [(ns(t), a) for t, a in SAMPLES]),
    "a label for each frame": ("time|behavior", SAMPLES),
    "a flag for each area": (
        "time_ms|x|Map|Left mirror|valid",
        [[ms(t), 0.5, *hits(a), 1] for t, a in SAMPLES],
    ),
}


@pytest.mark.parametrize("separator", ["\t", ","])
@pytest.mark.parametrize("layout", TABLES)
def test_a_table_gives_the_glances(tmp_path, drive, layout, separator):
    path = write_rows(tmp_path / "gaze.txt", *TABLES[layout], separator)
    assert_events(read_recording(drive, path).events, GLANCES, 1e-5)
    # Alone, a table of nothing but numbers could as well be a recording.
    if layout != "a flag for each area":
        assert inspected(path)[0]["events"] == {"Left mirror": 1, "Map": 2}


@pytest.mark.parametrize("layout", ["observer", "a flag for each area", "a label for each frame"])
def test_a_table_from_a_german_windows(tmp_path, drive, layout):
    path = write_rows(tmp_path / "gaze.txt", *TABLES[layout], ";")
    path.write_bytes(path.read_text().replace(".", ",").replace("\n", "\r\n").encode("utf-16"))
    assert_events(read_recording(drive, path).events, GLANCES)


@pytest.mark.parametrize(
    ("rate", "ticks", "unit"), [(60, 1e6, ""), (60, 1e3, ""), (1200, 1e6, " [μs]"), (1200, 1e3, "")]
)
def test_tobiis_samples_in_any_unit_and_any_blocks(tmp_path, drive, monkeypatch, rate, ticks, unit):
    path = write_tobii(tmp_path / "a.tsv", rate=rate, ticks=ticks, unit=unit, blink=(7.5, 7.7))
    recording = read_recording(drive, path)
    assert_events(recording.events, GLANCES, 1 / rate + 1 / ticks)
    assert "--sync" in recording.warnings[-1]
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 30 * rate)
    assert read_recording(drive, path).events == recording.events


def test_gaze_samples_in_parquet(tmp_path, drive):
    pq.write_table(pa.table({"time": TIMES, "aoi": looked_at(TIMES)}), tmp_path / "gaze.parquet")
    assert_events(read_recording(drive, tmp_path / "gaze.parquet").events, GLANCES)


def test_the_gap_and_the_shortest_glance_are_the_users_to_set(tmp_path, drive):
    path = write_tobii(tmp_path / "a.tsv", rate=100, blink=(7.5, 7.7))
    recording = read_recording(drive, path, glance_gap=0.1, min_glance=0.55)
    assert_events(recording.events, [*GLANCES[:2], Event(7.7, 1.3, "Map")])
    assert "0 were joined" in recording.warnings[0]
    assert "1 glances under 0.55 s were dropped" in recording.warnings[0]
    assert "1 were joined" in read_recording(drive, path).warnings[0]


def test_a_look_elsewhere_parts_two_glances_and_a_flicker_does_not(tmp_path):
    rows = [
        (1, 1, "Map"),
        (2.02, 0.15, "-"),
        (2.2, 1, "Map"),
        (3.2, 0.02, "Dial"),
        (3.22, 1, "Map"),
    ]
    path = write_rows(tmp_path / "a.csv", "start|duration|aoi", rows)
    assert_events(read_events(path, min_glance=0.1), [Event(1, 1, "Map"), Event(2.2, 2.02, "Map")])


def test_plain_episodes_are_joined_only_when_asked(tmp_path, drive):
    path = write_rows(tmp_path / "a.csv", "onset|duration|label", [(1, 1, "map"), (2.1, 1, "map")])
    assert len(read_recording(drive, path).events) == 2
    assert_events(read_recording(drive, path, glance_gap=0.2).events, [Event(1, 2.1, "map")])


@pytest.mark.parametrize("dense", [False, True])
def test_several_peoples_rows_are_refused_until_one_is_chosen(tmp_path, drive, dense):
    header, rows = TABLES["begaze raw" if dense else "data viewer"]
    rows = [[who, *row] for who, part in (("A", rows[:7]), ("B", rows)) for row in part]
    path = write_rows(tmp_path / "a.tsv", f"Participant|{header}", rows, "\t")
    with pytest.raises(InputError, match="--event-rows 'Participant=A'"):
        read_recording(drive, path)
    assert_events(read_recording(drive, path, event_rows="participant=b").events, GLANCES)


def test_trials_that_each_begin_at_0_are_refused(tmp_path):
    header, rows = TABLES["data viewer"]
    path = write_rows(tmp_path / "a.csv", header, [*rows, [2, *rows[1][1:]]])
    with pytest.raises(InputError, match="begin again in each"):
        read_events(path)


@pytest.mark.parametrize("count", [1, 3])
def test_durations_in_an_unnamed_unit_are_refused_until_it_is_named(tmp_path, drive, count):
    glances = [Event(e.onset, e.duration, "Map") for e in GLANCES[:count]]
    rows = [(e.onset, ms(e.duration), e.label) for e in glances]
    path = write_rows(tmp_path / "a.csv", "onset|duration|label", rows)
    with pytest.raises(InputError, match="--duration-unit ms"):
        read_recording(drive, path)
    assert read_recording(drive, path, duration_unit="ms").events == glances


def test_pupil_cores_surface_files_by_the_date_of_its_clock(tmp_path, drive):
    folder, pupil = tmp_path / "000/exports/000/surfaces", 81_234.5
    folder.mkdir(parents=True)
    info = {"start_time_system_s": UNIX - 3, "start_time_synced_s": pupil - 3}
    (tmp_path / "000/info.player.json").write_text(json.dumps(info))
    samples = write_rows(
        folder / "gaze_positions_on_surface_Map.csv",
        "world_timestamp|world_index|gaze_timestamp|x_norm|on_surf|confidence",
        [[pupil + t // 0.1 / 10, 1, pupil + t, 0.3, a == "Map", 1] for t, a in SAMPLES],
    )
    fixed = write_rows(
        folder / "fixations_on_surface_Map.csv",
        "world_timestamp|fixation_id|start_timestamp|duration|dispersion|on_surf",
        [
            [pupil + t + frame / 30, 1, pupil + t, ms(d), 1, a == "Map"]
            for t, d, a in FIXATIONS
            for frame in range(3)
        ],
    )
    for path in (samples, fixed):
        assert_events(read_recording(drive, path).events, GLANCES[::2], 1e-5)


def test_pupil_clouds_areas_are_joined_to_its_fixations(tmp_path, drive):
    numbered = list(enumerate(FIXATIONS))
    rows = [["a1", area, "r", at, ms(d)] for at, (_, d, area) in numbered if area]
    header = "aoi id|aoi name|recording id|fixation id|fixation duration [ms]"
    path = write_rows(tmp_path / "aoi_fixations.csv", header, rows)
    with pytest.raises(InputError, match="Put the fixations"):
        read_recording(drive, path)
    timed = write_rows(
        tmp_path / "fixations.csv",
        "recording id|fixation id|start timestamp [ns]|end timestamp [ns]|duration [ms]|"
        "fixation detected on surface",
        [["r", at, ns(t), ns(t + d), ms(d), area == "Map"] for at, (t, d, area) in numbered],
    )
    assert_events(read_recording(drive, path).events, GLANCES, 1e-5)
    on_surface = [Event(e.onset, e.duration, "surface") for e in GLANCES[::2]]
    assert_events(read_recording(drive, timed).events, on_surface, 1e-5)


def test_presentations_log_counts_tenths_of_a_millisecond(tmp_path, drive):
    rows = [
        ["S 1", 1, "Picture", e.label, ms(e.onset) * 10, 0, 1, ms(e.duration) * 10] for e in GLANCES
    ]
    rows += [["S 1", 4, "Response", 2, 95_000, 7, 1], ["S 1", 4, "Quit", "", 99_000, 7], []]
    rows += [
        ["Event Type", "Code", "Type", "Response", "RT", "Time"],
        ["Picture", "Map", "hit", 2, 5, 9],
    ]
    header = "Subject|Trial|Event Type|Code|Time|TTime|Uncertainty|Duration"
    above = "Scenario - drive\nLogfile written - 03/04/2026 10:00:00\n\n"
    path = write_rows(tmp_path / "a.log", header, rows, "\t", above)
    assert_events(read_recording(drive, path).events, [*GLANCES, Event(9.5, 0, "2")])


def test_eyelinks_messages_with_their_offsets(tmp_path, drive):
    lines = [(t + 0.016, f"MSG\t{{}} 16 {a} {'end' if end else 'start'}") for t, a, end in EDGES]
    lines += [(1, "MSG\t{} !V TRIAL_VAR a b"), (4, "EFIX L   {0}\t{0}\t200\t 1.0\t 2.0\t 9")]
    assert_events(read_recording(drive, write_eyelink(tmp_path / "a.txt", lines)).events, GLANCES)


def test_eyelinks_fixations_on_its_interest_areas(tmp_path, drive):
    places = {"Map": "50 50", "Left mirror": "300 50", "": "205 5"}
    lines = [
        (t, f"EFIX {eye} {{0}} {{0}} {ms(d)} {places[a]} 9")
        for t, d, a in FIXATIONS
        for eye in "LR"
    ]
    lines += [(9.5, "MSG {} !V IAREA FILE aoi/a.ias"), (0.1, "MSG {} TRIALID 1")]
    lines += [(9.5, "MSG {} !V IAREA FREEHAND 1 0,0 120,0 0,120 Map")]
    (tmp_path / "a.ias").write_text("ELLIPSE\t2\t200\t0\t400\t100\tLeft mirror\n")
    assert_events(read_recording(drive, write_eyelink(tmp_path / "a.asc", lines)).events, GLANCES)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_a_real_eyelink_export_agrees_with_mne(public_data):
    pytest.importorskip("pandas")
    path = public_data / "trackers/test_eyelink_HREF.asc"
    marks = mne.io.read_raw_eyelink(path, verbose="error").annotations
    expected = [Event(m["onset"], m["duration"], m["description"]) for m in marks]
    found = read_events(path)
    movements = [
        [e for e in each if e.label in ("fixation", "saccade")] for each in (found, expected)
    ]
    assert len(movements[0]) == 8
    assert_events(*movements, 0.0011)
    assert Event(0.061, 0, "SYNCTIME") in found


def test_tabs_divide_cells_that_hold_spaces(tmp_path):
    rows = [("the driver", e.onset, e.label) for e in GLANCES]
    path = write_rows(
        tmp_path / "a.txt", "who did it|when the look did start|what is the name", rows, "\t"
    )
    assert [e.label for e in read_events(path, event_columns="onset=2,label=3")] == [
        e.label for e in GLANCES
    ]


def test_a_dense_list_of_one_label_stays_a_list_and_is_doubted(tmp_path):
    path = write_table(tmp_path / "e.csv", {"time": TIMES[::2], "label": ["map"] * 500})
    recording = read_recording(write_edf(tmp_path / "a.edf", eeg()), path)
    assert len(recording.events) == 500
    assert "a minute, which is implausible" in recording.warnings[0]


@pytest.mark.parametrize("layout", ["begaze events", "observer", "an area for each sample"])
def test_a_slip_in_an_areas_name_or_a_total_below_changes_nothing(tmp_path, drive, layout):
    header, rows = TABLES[layout]
    path = write_rows(tmp_path / "a.csv", header, [*rows, ["Total", 31.8, 27][: len(rows[0])]])
    before, after = path.read_text().rsplit("Map", 1)
    path.write_text(f"{before}MAP.{after}".replace("White Space", "White\xa0Space"), "utf-8")
    assert_events(read_recording(drive, path).events, GLANCES, 1e-5)


def test_points_that_may_mark_thousands_of_ms_are_asked_about(tmp_path):
    path = write_rows(tmp_path / "a.csv", "Start (ms)|AOI", [("3.000", "a"), ("12.500", "b")], ";")
    with pytest.raises(InputError, match="decimals or thousands"):
        read_events(path)
    assert [event.onset for event in read_events(path, decimal=",")] == [3, 12.5]


def test_lists_that_only_resemble_a_trackers_are_read_as_lists(tmp_path):
    stages = [(30 * at, "wake" if at < 40 else "sleep") for at in range(80)]
    for rows in (stages, [(1, "open"), (2, "close"), (5, "open")]):
        path = write_rows(tmp_path / "a.csv", "time|label", rows)
        assert read_events(path) == [Event(time, 0, label) for time, label in rows]


def test_a_column_of_any_name_can_open_and_close(tmp_path):
    rows = [(t, a, "out" if end else "in") for t, a, end in EDGES]
    assert_events(read_events(write_rows(tmp_path / "a.csv", "t|AOI|direction", rows)), GLANCES)


def test_the_only_column_of_words_is_the_label_whatever_its_name(tmp_path, drive):
    rows = [(e.onset, e.duration, e.label, "fine", True) for e in GLANCES]
    path = write_rows(tmp_path / "a.csv", "start|duration|Zone|comment|checked", rows)
    recording = read_recording(drive, path)
    assert recording.events == GLANCES
    assert {event.label for event in as_recording(recording, "", "event").events} == {"event"}


def test_a_table_of_decisions_is_not_paired_by_its_targets(tmp_path):
    rows = [(time, target, True) for target in ("start", "end") for time in (1, 2)]
    path = write_rows(tmp_path / "a.csv", "time|target|alarm", rows)
    assert read_events(path) == [Event(time, 0, "event") for time in (1, 1, 2, 2)]


def test_eyelink_blocks_of_different_eyes_all_give_their_movements(tmp_path):
    lines = ["START\t1000 \tLEFT\tEVENTS", "EFIX L 2000\t2299\t300\t5\t5\t900", "END\t3000"]
    lines += ["START\t4000 \tRIGHT\tEVENTS", "EFIX R 5000\t5199\t200\t5\t5\t900"]
    (path := tmp_path / "gaze.asc").write_text("\n".join([*lines, ""]))
    assert read_events(path) == [Event(1, 0.3, "fixation"), Event(4, 0.2, "fixation")]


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
