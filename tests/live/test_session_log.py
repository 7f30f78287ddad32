"""Session logs: writing, damage and replay, also of version 1 under the options of its day."""

import errno
import json
import random
import re
import zlib
from collections import namedtuple
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import atp
from atp.io.session_log import Lost, Marker, Open, Push, SessionLog, encode
from atp.live.log_writer import LogWriter
from atp.live.replay import replay_session
from atp.live.runners import registry
from atp.live.runners.base import Runner
from helpers.drives import fitted, later_part
from helpers.players import Player, Scripted, until

VERSION_1 = Path(__file__).with_name("version1.atplog")


def records(content):
    """A reader written from the docs alone."""
    rest = content.split(b"\n", 2)[2]
    while rest:
        line, rest = rest.split(b"\n", 1)
        fields = json.loads(line[9:])
        payload, rest = rest[: fields.get("bytes", 0)], rest[fields.get("bytes", 0) :]
        assert int(line[:8], 16) == zlib.crc32(line[9:] + b"\n" + payload)
        yield fields, payload


@pytest.fixture(scope="module")
def session(tmp_path_factory, model_file):
    player, path = Player(later_part().crop(0, 30)), tmp_path_factory.mktemp("log") / "s"

    def script():
        for second in range(3, 31, 3):
            yield from player.packets(second - 3, second)
            until(lambda t=second: player.decisions and player.decisions[-1].time > t - 0.5)

    player.run(model_file, script(), out=path)
    return path


def test_it_opens_as_the_recording_that_was_sent(session):
    sent, read = later_part().crop(0, 30), atp.read_recording(session)
    assert (read.channels, read.sfreq) == (sent.channels, sent.sfreq)
    assert np.array_equal(np.hstack(list(read.chunks(333))), sent.data)
    assert [e.onset for e in read.events] == pytest.approx([e.onset for e in sent.events])
    kinds = {fields.get("name", fields["record"]) for fields, _ in records(session.read_bytes())}
    assert kinds >= {"header", "eeg", "marker", "Decision", "Advice", "end"}


def test_version_1_stays_readable():
    recording = atp.read_recording(VERSION_1)
    expected = np.arange(200.0).reshape(2, 100)
    expected[:, 60:] += 0.1
    expected[:, 50:60] = np.nan
    assert np.array_equal(recording.data, expected, equal_nan=True)
    assert (recording.channels, recording.sfreq) == (["O1", "O2"], 100)
    assert recording.events == [atp.Event(0.25, 0.5, "map")]
    entries = list(SessionLog(VERSION_1).entries())
    assert [type(each) for each in entries] == [
        *(Open, Open, Push, Marker, Push, dict, Lost, Push, Marker)
    ]
    assert entries[4].block.times.tolist() == [0.1, 0.4]


def test_a_newer_version_is_named(tmp_path):
    (tmp_path / "s").write_bytes(VERSION_1.read_bytes().replace(b"\n1\n", b"\n4\n", 1))
    with pytest.raises(atp.InputError, match=r"version 4.*Upgrade"):
        atp.read_recording(tmp_path / "s")


def test_a_cut_or_damaged_log_gives_a_true_beginning_or_a_clear_error(session, tmp_path, caplog):
    whole, rng, read = session.read_bytes(), random.Random(0), 0
    for trial in range(200):
        at = rng.randrange(len(whole) if trial % 4 else 600)
        damage = [b"", bytes([whole[at] ^ 1 << rng.randrange(8)]) + whole[at + 1 :], bytes(4096)]
        (tmp_path / "s").write_bytes(whole[:at] + damage[trial % 3])
        caplog.clear()
        with suppress(atp.InputError):
            data = atp.read_recording(tmp_path / "s").data
            assert np.array_equal(data, later_part().data[:, : data.shape[1]])
            # A checksum's letter that turns into a capital is no damage.
            is_same = (whole[:at] + damage[trial % 3]).lower() == whole.lower()
            assert "was read up to there" in caplog.text or (is_same and data.shape[1] == 30 * 128)
            read += 1
    assert read > 100


def test_inspect_warns_of_a_damaged_log(atp_cli, session, tmp_path):
    whole = bytearray(session.read_bytes())
    whole[len(whole) // 4 : len(whole) // 4 + 8] = b"damaged!"
    (tmp_path / "s").write_bytes(whole)
    assert atp.read_recording(session).warnings == []
    (warning,) = json.loads(atp_cli("inspect", tmp_path / "s", "--json")[1])["warnings"]
    assert re.search(r"damaged after .* The last [789]\d% of the file is lost", warning)


def test_a_session_whose_model_is_not_saved_fails(atp_cli, model_file, tmp_path, monkeypatch):
    def save(self, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    player = Player(later_part().crop(0, 3))
    source = Scripted(player.layout, player.packets())
    player.unsent.clear()
    monkeypatch.setattr("atp.live.inputs.streams.find_plugin", lambda *_: lambda text: source)
    monkeypatch.setattr(Runner, "save", save)
    flags = ["--stream", "own://", "--action", "print", "--out", tmp_path / "s", "--json"]
    code, said, notes = atp_cli("live", model_file, *flags)
    assert (code, json.loads(said)["saved"]) == (2, None)
    assert "is not saved" in notes
    assert atp.read_recording(tmp_path / "s").duration == 3


def test_wrong_values_under_a_right_checksum_never_crash(session, model_file, tmp_path):
    wrong = [None, -1, 0, 2**70, 1e308, float("nan"), "", "x", [], [[]], {}, {"label": 7}, True]
    original, rng = list(records(session.read_bytes())), random.Random(0)
    kinds = {fields["record"]: (fields, payload) for fields, payload in original[::-1]}
    original = [kinds[kind] for kind in ("header", "open", "samples", "marker", "output", "lost")]
    outcomes = set()
    for index, (fields, payload) in enumerate(original):
        for name, value in ((name, value) for name in fields for value in wrong):
            changed = [encode(*each) for each in original]
            changed[index] = encode({**fields, name: value}) + payload
            body = changed[index][9:]
            changed[index] = b"%08x %s" % (zlib.crc32(body), body)
            (tmp_path / "s").write_bytes(b"ATP session\n1\n" + b"".join(changed))
            try:
                next(atp.read_recording(tmp_path / "s").chunks())
                if rng.random() < 0.2:
                    replay_session(fitted("default"), tmp_path / "s", {})
                outcomes.add("read")
            except atp.InputError:
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_predict_says_whether_the_replay_matches(atp_cli, session, model_file, tmp_path):
    flags = ["--out", tmp_path, "--save", tmp_path / "again.atp"]
    assert "replay matches" in atp_cli("predict", model_file, session, *flags)[1]
    _, said, notes = atp_cli("predict", tmp_path / "again.atp", session, "--out", tmp_path)
    assert "replay differs" in said
    assert "another model" in notes


@pytest.mark.parametrize("flag", ["--out", "--save"])
def test_nothing_is_overwritten(atp_cli, session, model_file, flag, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for precious in (session, model_file):
        before = precious.read_bytes()
        code, _, error = atp_cli("live", model_file, "--stream", "amp", flag, precious)
        assert (code, precious.read_bytes()) == (2, before)
        assert "never overwritten" in error


def test_the_log_catches_up_when_a_full_disk_has_room_again(tmp_path, monkeypatch, caplog):
    class Full:
        room = 5000

        def __init__(self, file):
            self.file, self.fileno = file, file.fileno

        def write(self, content):
            if not Full.room:
                raise OSError(errno.ENOSPC, "No space left on device")
            written = self.file.write(content[: Full.room])
            Full.room -= written
            return written

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self.file.close()

    def onto_a_full_disk(path, header):
        log = LogWriter(path, header)
        log._file = Full(log._file)
        return log

    def script():
        yield from player.packets(0, 10)
        until(lambda: "No space left" in caplog.text)
        yield from player.packets(10, 20)
        until(lambda: player.decisions and player.decisions[-1].time > 19)
        Full.room = 10**9

    monkeypatch.setattr("atp.live.start.LogWriter", onto_a_full_disk)
    player = Player(later_part())
    assert not player.run(fitted("default"), script(), out=tmp_path / "s").problems
    assert np.array_equal(atp.read_recording(tmp_path / "s").data, later_part().data[:, :2560])


Step = namedtuple("Step", "time level added")
Added = namedtuple("Added", "time")
Advice = namedtuple("Advice", "time")


class Grown(Runner):
    """Since the log was written it has gained a field, a kind of output and another default."""

    version_1_options = {"level": 1}  # noqa: RUF012

    @classmethod
    def create(cls, path, options):
        return cls({"level": 2, **options})

    def open(self, name, channels, sfreq):
        pass

    def push(self, name, block):
        return [Added(0.0), Step(0.0, self.model["level"], 7)] + [Advice(0.0)] * (
            "advise" in self.model
        )


@pytest.mark.parametrize(
    ("version", "own", "given", "level", "same"),
    [
        (1, {}, {}, 1, True),
        (1, {"level": 5}, {}, 5, True),
        (1, {}, {}, 2, False),
        (1, {}, {"level": 3}, 1, False),
        (1, {}, {"advise": True}, 1, False),
        (2, {}, {}, 2, True),
        (3, {}, {}, 2, False),
    ],
)
def test_what_counts_as_the_same(version, own, given, level, same, tmp_path, monkeypatch):
    monkeypatch.setitem(registry._OWN, "grown", Grown)
    samples = {"record": "samples", "name": "eeg", "count": 1, "type": "float64", "missing": 0}
    records = [
        encode({"record": "header", "runner": "Grown", "options": own}),
        encode({"record": "open", "name": "eeg", "channels": ["O1"], "sfreq": 100, "eeg": True}),
        encode(samples, np.zeros(1).tobytes()),
        encode({"record": "output", "name": "Step", "values": {"time": 0.0, "level": level}}),
        encode({"record": "end"}),
    ]
    (tmp_path / "s").write_bytes(b"ATP session\n%d\n" % version + b"".join(records))
    replayed = replay_session("grown", tmp_path / "s", given)
    assert replayed.same is same
    assert replayed.runner.model["level"] == {"level": min(version, 2), **own, **given}["level"]


@pytest.mark.parametrize(("field", "same"), [("text", True), ("kind", False)])
def test_a_log_still_matches_when_a_sentence_is_reworded(
    field, same, session, model_file, tmp_path
):
    rewritten = [
        encode(fields | {"values": fields["values"] | {field: "older words"}})
        if fields.get("name") == "Advice"
        else encode(fields, payload)
        for fields, payload in records(session.read_bytes())
    ]
    (tmp_path / "s").write_bytes(b"ATP session\n3\n" + b"".join(rewritten))
    assert b"older words" in (tmp_path / "s").read_bytes()
    assert replay_session(model_file, tmp_path / "s", {}).same is same
