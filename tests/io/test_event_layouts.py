"""Exports that are known by their columns, and the questions that an unknown table raises."""

import gzip
import json

import numpy as np
import pytest

from atp import Event, read_recording
from atp.core.errors import InputError
from atp.io.event_lists import read_events
from helpers.eeg_files import eeg, make_raw, write_fif
from helpers.gaze_files import (
    GLANCES,
    assert_events,
    fixations,
    looked_at,
    write_eyelink,
    write_rows,
)

BEGAN = 1_700_000_000  # 2023-11-14 22:13:20 UTC
TIMES = np.arange(1500) / 50
GAZEPOINT = "MEDIA_ID|TIME(2023/11/14 23:13:20.000)|TIMETICK(f=10000000)|FPOGS|FPOGD|FPOGID|FPOGV"


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    import mne

    raw = make_raw(eeg(4, 3000) * 1e-6).set_meas_date(BEGAN)
    raw.set_annotations(mne.Annotations([3.0, 8.5, 15.0, 26.0], 0, "pulse"))
    return write_fif(tmp_path_factory.mktemp("drive") / "a_raw.fif", raw)


@pytest.fixture
def table(tmp_path):
    def write(header, rows, name="e.csv", above=""):
        return write_rows(tmp_path / name, header, rows, "," if ".csv" in name else "\t", above)

    return write


def missing(recording):
    edges = np.flatnonzero(np.diff(np.isnan(recording.data[0]), prepend=False, append=False))
    return (edges / recording.sfreq).tolist()


@pytest.mark.parametrize("second_item", [99, 4.4])
def test_gazepoints_fixations_begin_before_their_row_in_each_media_item(table, second_item):
    rows = []
    for at, (onset, length, area) in enumerate(fixations()):
        zero, end = second_item * (onset > second_item), onset + length
        ticks = round((500 + end) * 1e7)
        rows.append([int(zero), end - zero, ticks, onset - zero, length, at, 1, area])
    assert_events(read_events(table(GAZEPOINT + "|AOI", rows)), GLANCES)


def test_gazepoints_fixations_are_the_events_where_no_area_was_drawn(table):
    rows = [[0, at + 0.4, at * 10**7, at, 0.4, at, 1, ""] for at in range(1, 4)]
    assert read_events(table(GAZEPOINT + "|AOI", rows)) == [
        Event(at, 0.4, "fixation") for at in (1, 2, 3)
    ]


def test_a_point_marks_thousands_where_the_samples_would_otherwise_go_back(table):
    rows = [
        [f"{round(t * 1000):_}".replace("_", "."), a]
        for t, a in zip(TIMES, looked_at(TIMES), strict=True)
    ]
    assert_events(read_events(table("time [ms]|AOI", rows, "e.tsv")), GLANCES)


def test_gazepoints_samples_follow_the_ticks_and_count_for_each_overlapping_area(table):
    names = {"Map": "Rear-view", "Left mirror": "Rear-view-Left mirror"}
    rows = [
        [
            int(t >= 4),
            t - 4 * (t >= 4),
            round((77 + t) * 1e7),
            0,
            0,
            at // 9,
            1,
            "go",
            names.get(a, ""),
        ]
        for at, (t, a) in enumerate(zip(TIMES, looked_at(TIMES), strict=True))
        if not 3.5 < t < 4
    ]
    both = [Event(e.onset, e.duration, "Rear-view") for e in GLANCES] + [GLANCES[1]]
    assert_events(read_events(table(GAZEPOINT + "|USER|AOI", rows)), sorted(both))


@pytest.mark.parametrize("own", ["Start time", "Start (s)", "Label", "Area", "Duration", "Onset"])
def test_a_studys_own_variables_mean_nothing_in_boris(table, own):
    header = f"Observation id|{own}|Behavior|Behavioral category|Behavior type|Start (s)|Stop (s)"
    rows = [
        ["d", at, e.label, "", "STATE", e.onset, e.onset + e.duration]
        for at, e in enumerate(GLANCES)
    ]
    assert_events(read_events(table(header, rows)), GLANCES)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("surface", ["wet", "dry", "wet"]),
        ("phase", ["start", "end", "start"]),
        ("label", ["a", "b", "c"]),
        ("onset_ms", [1, 2, 3]),
        ("stop", [20, 21, 22]),
        ("AOI hit [Sign]", [1, 0, 1]),
        ("word", ['"Keep', "to the", 'left"']),
        ("word", ["a", '"never', "closed"]),
    ],
)
def test_bids_columns_keep_their_meaning_beside_any_other(table, name, cells):
    rows = [[e.onset, e.duration, cell, e.label] for e, cell in zip(GLANCES, cells, strict=True)]
    path = table(f"onset|duration|{name}|trial_type", rows, "sub-1_events.tsv")
    assert_events(read_events(path), GLANCES)


def test_a_quotation_that_swallows_rows_is_an_error_and_one_over_a_remark_is_not(table):
    with pytest.raises(InputError, match=r"line 2: a quotation mark .* line 4"):
        read_events(table("label|time|note", [["a", 1, '"x'], ["b", 2, "y"], ["c", 3, 'z"']]))
    for name in ("e.csv", "e.tsv"):
        path = table(
            "time|label|note", [[1, "a", '"so, then,\nwell, yes, no"'], [2, "b", ""]], name
        )
        assert read_events(path) == [Event(1, 0, "a"), Event(2, 0, "b")]


@pytest.mark.parametrize("source", ["timestamp", "n/a"])
def test_physio_events_are_placed_by_the_samples_beside_them(tmp_path, drive, source):
    first, tick = (81_000, 1000) if source == "timestamp" else (0, 500)
    files = {
        "physio.json": {"Columns": ["timestamp", "x"], "StartTime": -1.5, "SamplingFrequency": 500},
        "physioevents.json": {
            "Columns": ["onset", "duration", "trial_type"],
            "OnsetSource": source,
        },
        "physio.tsv.gz": [(81_000 + 2 * at, 5) for at in range(9)],
        "physioevents.tsv.gz": [
            (first + (e.onset + 1.5) * tick, e.duration, e.label) for e in GLANCES
        ],
    }
    for name, content in files.items():
        path = tmp_path / f"sub-1_recording-eye1_{name}"
        if name.endswith(".json"):
            path.write_text(json.dumps(content))
        else:
            lines = "".join("\t".join(map(str, row)) + "\n" for row in content)
            path.write_bytes(gzip.compress(lines.encode()))
    assert_events(read_recording(drive, path).events, GLANCES)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="not a whole gzip"):
        read_events(path)


@pytest.mark.parametrize(
    ("header", "chosen"),
    [
        ("cue_onset|cue_duration|look_onset|look_duration", "look_onset"),
        ("Time|CPU|Look start|Look duration", "Look start"),
        ("begin|CPU|start|duration", "start"),
    ],
)
def test_two_candidates_for_the_onset_are_a_question(table, header, chosen):
    rows = [[e.onset + e.duration, 9, e.onset, e.duration, e.label] for e in GLANCES]
    path = table(header + "|label", rows)
    with pytest.raises(InputError, match=f"could be any of .*{chosen}.*--event-columns"):
        read_events(path)
    assert_events(read_events(path, event_columns=f"onset={chosen}"), GLANCES)


def test_the_same_moments_on_two_clocks_are_no_question(table):
    rows = [
        [e.onset, (BEGAN + e.onset) * 1000, 0.4 + at, e.duration, e.label]
        for at, e in enumerate(GLANCES)
    ]
    assert_events(read_events(table("time|timestamp|reaction_time|duration|label", rows)), GLANCES)


def test_a_clock_that_only_tells_the_second_is_no_rival(table):
    rows = [[at, f"10:00:{int(at):02}"] for at in (1.9, 4.1, 7.6)]
    assert [e.onset for e in read_events(table("time|timestamp", rows))] == [1.9, 4.1, 7.6]


@pytest.mark.parametrize("header", ["9|a", "sample|label"])
def test_rows_out_of_order_are_still_sorted(table, header):
    path = table(header, [[7, "a"], [3, "a"], [5, "a"]])
    assert [e.onset for e in read_events(path, sfreq=1)][:3] == [3, 5, 7]


def test_a_column_that_never_changes_is_no_onset(table):
    rows = [["00:00:01", "00:00:29", e.onset, e.onset + e.duration, e.label] for e in GLANCES]
    assert_events(read_events(table("Start time|End time|from|to|label", rows)), GLANCES)
    with pytest.raises(InputError, match="same in every row"):
        read_events(table("Start time|a|b|c|label", rows))


def test_two_candidates_for_the_label_are_a_question_unless_one_settles_the_other(table):
    rows = [
        [e.onset, e.duration, e.label, "ab"[at > 0], e.label[0]] for at, e in enumerate(GLANCES)
    ]
    path = table("start|duration|event|name|x", rows)
    with pytest.raises(InputError, match=r"'event' or 'name'.*--event-columns"):
        read_events(path)
    assert_events(read_events(path, event_columns="label=event"), GLANCES)
    assert_events(read_events(table("start|duration|event|x|category", rows)), GLANCES)


def test_psychopys_onsets_are_those_of_a_component_and_never_a_setting(table):
    header = "time|duration|condition|my_cue.started|my_cue.stopped|psychopyVersion"
    rows = [
        [9 - at, 5, e.label, e.onset, e.onset + e.duration, "3.2.4"] for at, e in enumerate(GLANCES)
    ]
    assert_events(read_events(table(header, rows)), GLANCES)
    path = table("dot.started|dot.stopped|" + header, [[r[3] - 1, r[3], *r] for r in rows])
    with pytest.raises(InputError, match=r"'dot.started', 'my_cue.started'"):
        read_events(path)
    assert_events(read_events(path, event_columns="onset=my_cue.started"), GLANCES)
    with pytest.raises(InputError, match="rises and falls"):
        read_events(table("cue_time|rt", [[4, 1], [9, 1], [6, 1]]))


def test_times_that_begin_again_in_each_trial_are_refused_or_placed(table):
    rows = [[n, 10_000 * n, at, 300, "Map"] for n in range(3) for at in (100 + n, 2000, 4000)]
    fixed = "CURRENT_FIX_START|CURRENT_FIX_DURATION|CURRENT_FIX_INTEREST_AREA_LABEL"
    for header in (f"a|b|{fixed}", "trial|b|start (ms)|duration (ms)|label"):
        with pytest.raises(InputError, match="begin again in each"):
            read_events(table(header, rows))
    report = table(f"a|TRIAL_START_TIME|{fixed}", rows, "report.xls")
    assert_events(read_events(report), [Event((r[1] + r[2]) / 1000, 0.3, "Map") for r in rows])
    shuffled = [[n, 30 - 9 * at, "a"] for at, n in enumerate((2, 3, 1))][::-1]
    assert len(read_events(table("trial|start|label", shuffled))) == 3
    samples = [[at // 500, at % 500 / 50, area] for at, area in enumerate(looked_at(TIMES))]
    with pytest.raises(InputError, match="begin again in each 'Trial'"):
        read_events(table("Trial|time|AOI", samples))


def test_times_that_go_back_with_no_trial_to_explain_it_are_pointed_out(table, drive):
    path = table("start|label", [[at, "a"] for at in (1, 4, 8, 2, 5, 7)])
    assert "go back at line 5" in read_recording(drive, path).warnings[0]


@pytest.mark.parametrize(
    ("names", "seen", "lost"),
    [
        ("Validity left|Validity right", ["Invalid", "Valid"], ["Invalid", "Invalid"]),
        ("ValidityLeft|ValidityRight", [0, 4], [4, 4]),
        ("gaze_valid", [1], [0]),
        ("Eye movement type", ["Fixation"], ["EyesNotFound"]),
        ("gaze_x", [512.5], [""]),
        ("confidence", [0.98], [0.0]),
    ],
)
def test_signal_is_left_out_where_the_eyes_are_lost_and_rows_go_on(table, drive, names, seen, lost):
    rows = [
        [t, area, *(lost if 14 <= t < 21 or 25 <= t < 27 else seen)]
        for t, area in zip(TIMES, looked_at(TIMES), strict=True)
    ]
    recording = read_recording(drive, table(f"time [s]|AOI|{names}", rows))
    assert_events(recording.events, GLANCES)
    assert missing(recording) == pytest.approx([14, 21], abs=0.011)


def test_an_area_that_is_held_while_the_eyes_are_lost_ends_there(table, drive):
    rows = [[t, "Map" * int(3 <= t < 12), int(not 4 <= t < 12)] for t in TIMES]
    recording = read_recording(drive, table("time [s]|AOI|valid", rows))
    assert_events(recording.events, [Event(3, 1, "Map")])


@pytest.mark.parametrize(
    "lines",
    [
        [(1.996, "{}\t1.0\t2.0"), (1.998, "{}\t1.0\t2.0"), (9, "START\t{}\tLEFT")],
        [(9, "EBLINK L\t5002000\t{}\t7000")],
    ],
)
def test_eyelinks_gaze_stops_where_a_block_breaks_off_or_the_pupil_is_lost(tmp_path, drive, lines):
    look = [(0.1, "MSG\t{} !V IAREA RECTANGLE 1 0 0 9 9 Map"), (1, "EFIX L\t{}\t1\t500\t5\t5\t9")]
    recording = read_recording(drive, write_eyelink(tmp_path / "a.asc", look + lines))
    assert missing(recording) == pytest.approx([2, 9, 10, 30], abs=0.011)


@pytest.mark.parametrize(
    "header", ["TimeStamp|Event|GazePointX|ValidityLeft", "time [ms]|marker|x|y"]
)
def test_messages_among_samples_without_areas_pair_up(table, drive, header):
    rows = [(t, [t * 1000, "", 300, 1]) for t in TIMES]
    for e in GLANCES:
        for t, edge in ((e.onset, "start"), (e.onset + e.duration, "stop")):
            rows.append((t - 0.03, [t * 1000, f"{e.label} {edge}"]))
    path = table(header, [row for _, row in sorted(rows, key=lambda each: each[0])], "g.tsv")
    assert_events(read_recording(drive, path).events, GLANCES)


def test_smis_messages_stand_where_the_gaze_would(table, drive):
    rows = [
        [round((t + 900) * 1e6), "SMP", 1, 310.5, a or "-"]
        for t, a in zip(TIMES, looked_at(TIMES), strict=True)
    ]
    rows += [[round((t + 899) * 1e6) + 1, "MSG", 1, "# Message: pulse"] for t in (3, 8.5, 15, 26)]
    path = table("Time|Type|Trial|R POR X [px]|R AOI Hit", sorted(rows), "s.txt", "## [iView]\n")
    later = [Event(e.onset + 1, e.duration, e.label) for e in GLANCES]
    assert_events(read_recording(drive, path, sync="pulse").events, later, 0.011)


def test_imotions_gaze_is_on_its_own_rows_and_dated_in_utc(table, drive):
    def stamp(t, hour):
        return f"20231114_{hour}13{20_000 + round(t * 1000)}"

    rows = [
        [sensor, stamp(t + late, 22), stamp(t + late, 23), area * (sensor == "ET")]
        for t, area in zip(TIMES, looked_at(TIMES), strict=True)
        for sensor, late in (("ET", 0), ("Shimmer", 0.007))
    ]
    path = table("EventSource|UTCTimestamp|Timestamp|GazeAOI", rows, "i.txt")
    assert_events(read_recording(drive, path, glance_gap=0).events, GLANCES, 1e-5)


def test_imotions_newer_export_has_remarks_like_a_header_and_rows_left_blank(table):
    rows = [
        row
        for t, area in zip(TIMES, looked_at(TIMES), strict=True)
        for row in ([1, t * 1000, "", 9000, 512, area], [1, t * 1000 + 7, 1, 9000, "", ""])
    ]
    header = "Row|Timestamp|EventSource|Duration|ET_GazeLeftx|AOIs gazed at"
    path = table(header, rows, above="#Description,Timestamp,Event,Duration,Area\n#DATA\n")
    assert_events(read_events(path, glance_gap=0), GLANCES)


@pytest.mark.parametrize("own", ["TimeStamp", "Other"])
def test_smart_eye_counts_in_100_ns_and_is_dated_from_1601(table, drive, own):
    since_1601 = (BEGAN + 134_774 * 86_400) * 10**7
    rows = [
        [at, 40_000_000 + at * 200_000, since_1601 + at * 200_000, area]
        for at, area in enumerate(looked_at(TIMES))
    ]
    header = f"FrameNumber|{own}|RealTimeClock|FilteredClosestWorldIntersection.objectName"
    assert_events(read_recording(drive, table(header, rows, "s.log")).events, GLANCES, 1e-4)


def test_the_remedy_for_long_durations_in_ms_is_another_unit(table):
    with pytest.raises(InputError, match="--duration-unit us, even if it is ms"):
        read_events(table("start [ms]|duration", [[1000 * at, 400_000] for at in range(5)]))


def test_a_component_s_own_end_outranks_another_duration(drive, table):
    rows = [[5 + at, 4 * at + 2, 4 * at + 3.5, "Map"] for at in range(3)]
    events = read_recording(drive, table("dur_time|cue.started|cue.stopped|label", rows)).events
    assert events == [Event(onset, 1.5, "Map") for onset in (2, 6, 10)]


@pytest.mark.parametrize("name", ["iti_time", "ResponseTime"])
def test_a_length_of_time_that_happens_to_rise_is_not_taken_for_the_onset(drive, table, name):
    path = table(f"{name}|label", [[2, "Map"], [3, "Map"], [5, "Map"]])
    with pytest.raises(InputError, match=r"length of time.*--event-columns"):
        read_recording(drive, path)
    assert read_recording(drive, path, event_columns=f"onset={name}").events[2].onset == 5


@pytest.mark.parametrize("trials", [["town", "road", "park"], ["T8", "T9", "T10"]])
def test_times_that_begin_again_in_trials_with_names_are_refused(drive, table, trials):
    header, looks = "trial|start|duration|label", [(1, "Map"), (3, "Mirror"), (6, "Map")]
    again = [[trial, at, 0.5, label] for trial in trials for at, label in looks]
    with pytest.raises(InputError, match="begin again in each 'trial'"):
        read_recording(drive, table(header, again))
    going_on = [[row[0], row[1] + at // 3 * 8, *row[2:]] for at, row in enumerate(again)]
    assert len(read_recording(drive, table(header, going_on)).events) == 9


@pytest.mark.parametrize("is_at_end", [False, True])
def test_an_unknown_tracker_s_fixations_may_be_stamped_at_their_ends(drive, table, is_at_end):
    lengths = np.array([2, 0.5, 3, 1, 2.5, 0.75, 4, 1.5])
    starts, areas = 1 + np.cumsum(lengths) - lengths, ["Road", "Map"] * 4
    rows = list(zip(starts + is_at_end * lengths, lengths, areas, strict=True))
    recording = read_recording(drive, table("timestamp|duration|AOI", rows))
    assert recording.events == list(map(Event, starts, lengths, areas))
    assert any("end of each look" in each for each in recording.warnings) == is_at_end


@pytest.mark.parametrize("lost", [(0, 14), (14, 21)])
@pytest.mark.parametrize(
    ("header", "found", "missing"),
    [("valid|gaze_x", [1, 500], [0, ""]), ("x", [500], ["nan"]), ("pupil_diameter", [3.1], [0])],
)
def test_lost_eyes_show_in_plain_columns_and_from_the_first_row(
    drive, table, header, found, missing, lost
):
    rows = [
        [t, *(missing if lost[0] <= t < lost[1] else found), "Map" * (24 <= t < 26)]
        for t in TIMES.tolist()
    ]
    (span,) = read_recording(drive, table(f"time|{header}|AOI", rows)).bad_spans
    assert (span.onset, span.onset + span.duration) == pytest.approx(lost, abs=0.03)
