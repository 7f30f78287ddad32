"""A version 1 log is replayed under the options of its day, and held to what it could hold."""

from collections import namedtuple

import numpy as np
import pytest

from atp.io.session_log.format import encode
from atp.live.replay import replay_session
from atp.live.runners import registry
from atp.live.runners.base import Runner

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
        (2, {}, {}, 2, False),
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
    assert replayed.runner.model["level"] == {"level": version, **own, **given}["level"]
