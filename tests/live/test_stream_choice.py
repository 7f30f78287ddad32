"""Which stream is meant, among those found."""

from types import SimpleNamespace

import pytest

import atp
from atp.live.inputs.streams import _by_input
from atp.live.runners.base import Input
from atp.live.sources import lsl
from atp.live.sources.lsl import FoundStream, StreamChooser


def stream(name, kind, source_id="a", created=0, n_channels=4, sfreq=100, is_text=False):
    uid = f"{name}/{kind}/{source_id}/{created}"
    return FoundStream(name, kind, source_id, uid, created, n_channels, sfreq, is_text)


MUSE = [stream("Muse", kind, created=at) for at, kind in enumerate(["EEG", "PPG", "ACC", "GYRO"])]
KEYS = stream("keys", "Markers", "k", n_channels=1, sfreq=0, is_text=True)
ADVICE = stream("atp-advice", "Markers", "atp:atp-advice", n_channels=2, sfreq=0, is_text=True)
CODES = stream("codes", "EEG", "c", n_channels=1)


@pytest.mark.parametrize(
    ("choice", "others", "meant"),
    [
        (("Muse", ["eeg"]), [], MUSE[0]),
        (("a", ["eeg"]), [], MUSE[0]),
        (("Muse", ["acc"]), [], MUSE[2]),
        (("type=ppg", ["eeg"]), [], MUSE[1]),
        (("name=Muse, type=GYRO",), [], MUSE[3]),
        (("", ["eeg"]), [KEYS._replace(type="EEG")], MUSE[0]),
        (("", ["eeg"], False, ["codes"]), [CODES], MUSE[0]),
        (("type=Markers", [], True), [KEYS, ADVICE], KEYS),
        (("Muse", [], True), [KEYS._replace(name="Muse")], KEYS._replace(name="Muse")),
        (("a,type=b", ["eeg"]), [stream("a,type=b", "")], stream("a,type=b", "")),
    ],
)
def test_the_one_that_is_meant(choice, others, meant):
    assert StreamChooser(*choice).ranked([*MUSE, *others]) == [meant]


def test_a_headsets_other_sensors_never_stand_in_for_its_eeg():
    choice = StreamChooser("Muse", ["eeg"])
    assert choice.ranked(MUSE[1:]) == []
    assert "that holds EEG was found. There are: Muse (ACC)" in choice.not_found(MUSE[1:])
    assert choice.ranked(MUSE) == MUSE[:1]
    assert choice.ranked([stream("Muse", "Telemetry")]) == []


@pytest.mark.parametrize(
    ("choice", "words"),
    [(("Muse",), "name=Muse,type=ACC; "), (("", ["eeg"]), "--stream one of: Muse; codes")],
)
def test_a_doubt_is_refused_with_the_choices(choice, words):
    with pytest.raises(atp.InputError, match=words):
        StreamChooser(*choice).ranked([*MUSE, CODES])


def test_another_persons_headset_never_stands_in_but_a_restarted_sender_does(caplog):
    theirs, ours = stream("Muse", "EEG", "b", 1), stream("Muse", "EEG", "a", 2)
    choice = StreamChooser("Muse", ["eeg"])
    assert choice.ranked([theirs, ours]) == [ours]
    assert "source_id=ID from: a, b" in caplog.text
    choice.note_tried(ours)
    assert choice.ranked([theirs]) == []
    # On a machine that was started later, a new sender seems the older.
    restarted = stream("Muse", "EEG", "a", 0)
    assert choice.ranked([theirs, ours, restarted]) == [restarted, ours]


def test_the_newest_is_judged_on_one_clock(monkeypatch, caplog):
    class Inlet:
        def __init__(self, info, recover):
            self.correction = info

        def time_correction(self, timeout):
            if self.correction == "hung":
                raise RuntimeError
            return self.correction

    monkeypatch.setattr(lsl, "load", lambda: SimpleNamespace(StreamInlet=Inlet))
    monkeypatch.setattr(lsl, "clock_offset", lambda: 0.0)
    # On our clock they began at 100 s and at 150 s.
    old = stream("Muse", "EEG", "a", 90_000)._replace(info=-89_900.0)
    new = stream("Muse", "EEG", "b", 20)._replace(info=130.0)
    assert StreamChooser("Muse").ranked([old, new]) == [new]
    assert "The newest is used" in caplog.text
    assert StreamChooser("Muse").ranked([new._replace(info="hung"), old]) == [old]
    assert "Not all answer" in caplog.text


def test_a_type_given_as_a_name_is_explained():
    assert "give --stream type=EEG" in StreamChooser("EEG", ["eeg"]).not_found(MUSE)


def test_a_field_is_not_taken_for_an_inputs_name():
    given = _by_input([Input(), Input("head", eeg=False)], ["type=EEG", "head=type=ACC"])
    assert given == {"eeg": "type=EEG", "head": "type=ACC"}
