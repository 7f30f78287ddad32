"""A marker means the same from a stream as from a file."""

import numpy as np
import pytest

from atp import Event, InputError, read_recording
from atp.core.events.labels import labelled
from atp.core.events.pairing import events_of
from atp.core.spans import episodes_of
from atp.io.channels import is_trigger, pick_eeg
from atp.io.markers import CodeReader, MarkerReader, is_marker_stream
from atp.io.source import RawChannel
from atp.live.runners.marker_rules import MarkerRules
from helpers.eeg_files import (
    NAMES,
    eeg,
    named,
    write_brainvision,
    write_edf,
    write_records,
    write_table,
    write_xdf,
)

STAMPS = 700 + np.arange(1000) / 100
AMPLIFIER = ("amp", "EEG", 100, STAMPS, eeg().T)
TEXTS = [(1, "Map_on"), (2.5, "map_off"), (3, "beep"), (4, "start phone"), (4.5, "end phone")]
PAIRED = [Event(1, 1.5, "Map"), Event(3, 0, "beep"), Event(4, 0.5, "phone")]


def rounded(events):
    return [Event(round(e.onset, 6), round(e.duration, 6), e.label) for e in events]


def with_texts(folder, format, texts):
    if format == "xdf":
        stream = ("task", "Markers", 0, [700 + t for t, _ in texts], [text for _, text in texts])
        return read_recording(write_xdf(folder / "a.xdf", [AMPLIFIER, stream]))
    if format == "edf":
        marks = [(time, None, text) for time, text in texts]
        return read_recording(write_edf(folder / "a.edf", eeg(), annotations=marks))
    if format == "column":
        at = {round(time * 100): text for time, text in texts}
        columns = {**named(eeg()), "Marker": [at.get(row, "") for row in range(1000)]}
        return read_recording(write_table(folder / "a.csv", columns), sfreq=100)
    table = dict(zip(("time", "label"), zip(*texts, strict=True), strict=True))
    return read_recording(write_edf(folder / "a.edf", eeg()), write_table(folder / "e.csv", table))


@pytest.mark.parametrize("format", ["xdf", "edf", "column", "table"])
def test_starts_and_ends_pair_and_whole_markers_can_still_be_named(tmp_path, format):
    events = rounded(with_texts(tmp_path, format, TEXTS).events)
    assert events == PAIRED == events_of(TEXTS, 10, "map")
    assert episodes_of(events, "Map_on", "") == [(1, 1)]
    assert episodes_of(events, "map_off,start phone,beep", "") == [(2.5, 2.5), (3, 3), (4, 4)]
    with pytest.raises(InputError, match="no events labelled 'mirror start'"):
        episodes_of(events, "mirror start", "")


def test_a_marker_without_its_partner_is_reported(tmp_path):
    texts = [(1, "map end"), (2, "map start"), (3, "map end"), (9, "map start")]
    recording = with_texts(tmp_path, "edf", texts)
    assert recording.events == [Event(2, 1, "map"), Event(9, 2, "map")]
    assert "map end at 1.000 s, map start at 9.000 s" in recording.warnings[0]


def test_markers_of_one_edge_keep_their_text_and_answer_to_their_label(tmp_path):
    texts = [(0, "start"), (2, "map start"), (3, "Sync On"), (9, "end")]
    events = with_texts(tmp_path, "edf", texts).events
    assert events == [Event(time, 0, text) for time, text in texts]
    assert episodes_of(events, "map", "") == [(2, 2)]


def test_bare_starts_and_ends_are_episodes_of_map(tmp_path):
    texts = [(1, "start"), (2, "end"), (5, "start"), (7, "end")]
    events = with_texts(tmp_path, "edf", texts).events
    assert events == [Event(1, 1, "map"), Event(5, 2, "map")]
    assert episodes_of(events, "end", "") == [(2, 2), (7, 7)]


def test_brainvision_markers_are_the_same_from_its_connector_and_its_file(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", eeg(), ["Stimulus,S  1,101", "Response,R 12,301"])
    events = read_recording(path).events
    assert events == [Event(1, 0, "Stimulus/S  1"), Event(3, 0, "Response/R 12")]
    sent = with_texts(tmp_path, "xdf", [(1, "mk7=S  1"), (3, "mk8=R 12")])
    assert rounded(sent.events) == events
    assert episodes_of(events, "S  1", "") == episodes_of(events, "s1", "") == [(1, 1)]


UNIX = 1.7e9
SENDERS = {
    "float32": ("Markers", 0, ["code"], [[np.float32(0.1)], [np.float32(11)]], ["0.1", "11"]),
    "claims a rate": ("Markers", 500, ["code"], [[4], [4]], ["4", "4"]),
    "claims to be EEG": ("EEG", 100, ["Ch1"], [[4], [4]], ["4", "4"]),
    "emotiv": (
        "Markers",
        0,
        ["MarkerTime", "MarkerValue", "CurrentTime"],
        [[UNIX, 5, UNIX], [UNIX + 4, 6, UNIX + 4]],
        ["5", "6"],
    ),
    "unnamed values": ("Markers", 0, ["a", "b"], [[UNIX, 5], [UNIX + 4, 6]], ["5", "6"]),
    "mne-lsl": ("annotations", 0, ["a", "b"], [[0, -1], [0.01, 0]], ["b", "a"]),
}


@pytest.mark.parametrize("sender", SENDERS)
def test_each_senders_markers(tmp_path, sender):
    kind, rate, channels, samples, labels = SENDERS[sender]
    stream = ("task", kind, rate, [702, 706], samples, channels)
    recording = read_recording(write_xdf(tmp_path / "a.xdf", [stream, AMPLIFIER]))
    assert rounded(recording.events) == [Event(2, 0, labels[0]), Event(6, 0, labels[1])]
    assert is_marker_stream("task", kind, rate, channels, False, chosen=True)
    assert MarkerReader(kind, rate, channels).feed(samples, [2, 6]) == [
        (2, labels[0]),
        (6, labels[1]),
    ]


EMOTIV = ["MarkerTime", "MarkerValue", "CurrentTime"]


@pytest.mark.parametrize(
    ("channels", "sample", "stamp", "time"),
    [
        (EMOTIV, [UNIX + 0.5, 7, UNIX + 2], 10, 8.5),
        (EMOTIV, [UNIX * 1000 + 500, 7, UNIX * 1000 + 2000], 10, 8.5),
        (["Ch1", "Ch2", "Ch3"], [UNIX + 0.5, 7, UNIX + 2], 10, 8.5),
        (EMOTIV, [UNIX + 0.5, 7, UNIX + 2], UNIX + 0.5, UNIX + 0.5),
        (EMOTIV, [0, 7, UNIX + 2], 10, 10),
        (EMOTIV, np.float32([UNIX + 63, 7, UNIX + 65]).tolist(), 10, 10),
        (["onset_time", "code", "offset_time"], [UNIX + 0.5, 7, UNIX + 2], 10, 10),
    ],
)
def test_emotivs_marker_is_placed_when_it_happened(channels, sample, stamp, time):
    assert MarkerReader("Markers", 0, channels).feed([sample], [stamp]) == [(time, "7")]


def test_an_annotation_with_a_duration_is_an_episode():
    reader = MarkerReader("annotations", 0, ["map", "phone"])
    assert reader.feed(np.array([[0, 1.5]]), [2]) == [(2, "phone start"), (3.5, "phone end")]


def test_a_steady_stream_of_codes_gives_each_once_despite_bunched_stamps():
    codes = np.zeros((1000, 1))
    codes[200:260], codes[600:660] = 3, 3
    stamps = np.arange(1000) // 20 * 0.2
    assert MarkerReader("Markers", 100, ["c"]).feed(codes, stamps) == [(2, "3"), (6, "3")]


def test_eeg_is_not_taken_for_markers():
    assert not is_marker_stream("amp", "EEG", 250, ["Fp1"], False)
    assert not is_marker_stream("amp", "EEG", 250, ["Fp1", "Trigger"], False)
    assert not is_marker_stream("amp", "EEG", 250, NAMES, False, chosen=True)


def codes(rest=0):
    values = np.zeros(1000, dtype=int)
    values[100:103], values[110:112], values[300:450], values[700:] = 7, 7, 9, 202
    values[800:900] = 0
    return values | rest


CODED = [Event(1, 0, "7"), Event(1.1, 0, "7"), Event(3, 1.5, "9"), Event(7, 1, "202")]


@pytest.mark.parametrize("rest", [0, 0xFF00, 0x1C0000, 0x1CFF00, -0x680000])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_trigger_channel_is_the_same_in_any_chunks_and_in_a_file(tmp_path, rest, size):
    values, reader, changes = codes(rest)[:900], CodeReader(100), []
    for at in range(0, 900, size):
        changes += reader.feed(values[at : at + size], np.arange(900)[at : at + size] / 100)
    assert rounded(events_of([(c.time, c.text) for c in changes], 9, "map")) == CODED
    stream = ("amp", "EEG", 100, STAMPS[:900], np.c_[eeg().T[:900], values], [*NAMES, "Trig1"])
    assert read_recording(write_xdf(tmp_path / "a.xdf", [stream])).events == CODED


def test_large_codes_that_rest_at_0_are_not_masked():
    changes = CodeReader(100).feed([0, 100_001, 0], [0, 1, 2])
    assert [change.text for change in changes] == ["100001"]


@pytest.mark.parametrize("table", [False, True])
def test_biosemis_pause_bit_is_a_break(tmp_path, table):
    status = np.full(1000, 0x1C0000)
    status[:50] |= 0x10000
    status[600:650] |= 0x10000
    status[200] |= 5
    data = np.vstack([eeg(), status])
    records = [list(data[:, at : at + 100]) for at in range(0, 1000, 100)]
    path = write_records(tmp_path / "a.bdf", [*NAMES, "Status"], records, "24BIT", width=3)
    events = write_table(tmp_path / "e.csv", {"onset": [2], "label": [5]}) if table else None
    recording = read_recording(path, events)
    assert recording.events == [Event(2, 0, "5")]
    assert list(np.flatnonzero(np.isnan(recording.data[0]))) == [600]


def test_xdf_streams_of_one_name_are_told_apart_by_type_or_number(tmp_path):
    motion = ("Muse", "ACC", 100, np.append(STAMPS, 710), eeg(3, 1001).T)
    streams = [motion, ("Muse", *AMPLIFIER[1:])]
    path = write_xdf(tmp_path / "a.xdf", streams)
    assert read_recording(path, xdf_stream="Muse").channels == NAMES
    path = write_xdf(tmp_path / "a.xdf", [*streams, ("Muse", "EEG", 100, STAMPS, eeg(2).T)])
    with pytest.raises(InputError, match=r"from: 2 \(Muse, EEG\), 3 "):
        read_recording(path, xdf_stream="Muse")
    assert read_recording(path, xdf_stream="3").channels == NAMES[:2]


def test_a_sender_that_was_restarted_is_one_recording(tmp_path):
    takes = [("amp", "EEG", 100, STAMPS[part], eeg().T[part]) for part in np.s_[600:, :400]]
    expected = eeg()
    expected[:, 400:600] = np.nan
    np.testing.assert_array_equal(
        read_recording(write_xdf(tmp_path / "a.xdf", takes)).data, expected
    )


@pytest.mark.parametrize(
    "texts",
    [
        ("map enter", "map exit"),
        ("AOI_ENTER Map", "AOI_EXIT Map"),
        ("MapStart", "MapEnd"),
        ("enterMap", "leaveMap"),
        ("Map IntervalStart", "Map IntervalEnd"),
    ],
)
def test_other_words_bound_the_episodes_that_a_label_names(tmp_path, texts):
    markers = ("m", "Markers", 0, [701, 702.5, 705, 706, 709], [*texts, *texts, texts[0]])
    recording = read_recording(write_xdf(tmp_path / "a.xdf", [AMPLIFIER, markers]))
    assert [event.duration for event in recording.events] == [0] * 5
    assert "give --label 'map'" in recording.notes[-1].lower()
    *whole, last = episodes_of(recording.events, "map", "a")
    np.testing.assert_allclose(whole, [(1, 2.5), (5, 6)])
    assert last[1] > recording.duration
    assert [event.duration for event in labelled(recording.events, texts[1])] == [0, 0]

    def live(**options):
        return [MarkerRules(options).kinds(text) for text in texts]

    assert live(label="map") == [("start",), ("end",)]
    assert live() == [("start", "end")] * 2
    assert live(label=texts[1]) == [(), ("start", "end")]
    assert live(label="map", literal_markers=True) == [(), ()]


def test_brainvisions_comments_mean_what_their_texts_do(tmp_path):
    texts = ["start_map,101,1", "stop_map,201,1", "BAD_blink,401,50", "BAD boundary,701,1"]
    path = write_brainvision(tmp_path / "a.vhdr", eeg(), [f"Comment,{each},0" for each in texts])
    recording = read_recording(path)
    assert labelled(recording.events, "map") == recording.events == [Event(1, 1, "Comment/map")]
    assert np.flatnonzero(np.isnan(recording.data[0])).tolist() == [*range(400, 450), 700]


@pytest.mark.parametrize(
    ("rate", "names", "spell"),
    [
        (0, ["Trig1"], lambda time: [0x1CFF00 + 11]),
        (0, ["Ch1", "Ch2", "Ch3"], lambda time: [time, 11, time + 0.01]),
        (0.1, ["Ch1"], lambda time: [11]),
    ],
)
def test_a_code_beside_status_bits_or_times_or_sooner_than_its_rate(rate, names, spell):
    times = [703.0, 708.0, 712.5]
    found = MarkerReader("Markers", rate, names).feed([spell(time) for time in times], times)
    assert found == [(time, "11") for time in times]


def test_a_code_that_eeglab_stored_as_a_float_is_named_by_its_digits():
    assert labelled([Event(1, 0, "7.0"), Event(2, 0, "70")], "7") == [Event(1, 0, "7.0")]


def test_emotivs_hardware_marker_holds_codes_and_a_running_number_does_not():
    assert is_trigger(RawChannel("HardwareMarker"))
    assert not is_trigger(RawChannel("MkIdx", "trigger"))
    assert pick_eeg([RawChannel("Cz"), RawChannel("MkIdx", "trigger")], "a")[0] == [0]
