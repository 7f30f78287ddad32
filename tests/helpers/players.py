"""Scripted streams for the live loop, and `atp` as a separate process."""

import subprocess
import sys
import time
import uuid
from collections import deque
from contextlib import contextmanager

import numpy as np

from atp.core.decision import Decision
from atp.io.markers import markers_of
from atp.live import Layout
from atp.live.sources.base import now

PATIENCE = 120


def until(condition):
    deadline = now() + PATIENCE
    while not (result := condition()):
        assert now() < deadline, "the awaited condition never came"
        time.sleep(0.005)
    return result


class Scripted:
    """A source that yields a script's items: packets, None for silence, errors, and new layouts."""

    def __init__(self, layout, script):
        self.layout, self.script = layout, iter(script)

    def open(self):
        return self.layout

    def read(self):
        item = next(self.script, EOFError())
        if isinstance(item, Layout):
            self.layout, item = item, ConnectionError("unplugged")
        if isinstance(item, Exception):
            raise item
        return ([], []) if item is None else item

    def close(self):
        pass


class Markers(Scripted):
    def __init__(self):
        self.waiting = deque()
        super().__init__(Layout(["marker"], 0), self._script())

    def _script(self):
        while True:
            if self.waiting:
                yield self.waiting[0]
                self.waiting.popleft()
            yield None

    def send(self, text, stamp):
        """Returns once the marker is on the loop's queue."""
        self.waiting.append(([text], [stamp]))
        until(lambda: not self.waiting)


class Player:
    """Plays a recording as fast as it is taken, and is the action that keeps every output."""

    def __init__(self, recording):
        self.recording, self.markers, self.outputs = recording, Markers(), []
        self.layout = Layout(recording.channels, recording.sfreq)
        self.unsent, self.origin = deque(markers_of(recording.events)), None

    def __call__(self, output):
        self.outputs.append(output)

    @property
    def decisions(self):
        return [each for each in self.outputs if isinstance(each, Decision)]

    @property
    def kinds(self):
        return [each.kind for each in self.outputs if hasattr(each, "kind")]

    def packets(self, start=0, stop=None, rows=slice(None), late=0.0, marker_clock=float):
        """Quarter seconds. A late marker waits until decisions have gone past its time."""
        sfreq, self.origin = self.recording.sfreq, self.origin or now()
        last = round((stop or self.recording.duration) * sfreq)
        for first in range(round(start * sfreq), last, 32):
            places = np.arange(first, min(first + 32, last))
            while self.unsent and self.unsent[0][0] + late <= (places[-1] + 1) / sfreq:
                onset, text = self.unsent.popleft()
                if late:
                    until(lambda t=onset: self.decisions and self.decisions[-1].time > t + late / 2)
                self.markers.send(text, marker_clock(self.origin + onset))
            yield self.recording.data[rows][:, places], self.origin + places / sfreq

    def run(self, model, script=None, actions=(), **keywords):
        from atp.live import run

        source = Scripted(self.layout, script or self.packets())
        return run(model, source, self.markers, actions=[self, *actions], **keywords)


def unique(name):
    """Other tests, and other people, may have streams on this machine."""
    return f"{name}-{uuid.uuid4().hex[:8]}"


@contextmanager
def atp_process(*arguments, prelude="pass", **keywords):
    code = f"{prelude}\nfrom atp.cli import main\nmain()"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **keywords}
    with subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def inlet(name):
    from atp.live.sources import lsl

    pylsl = lsl.load()
    found = pylsl.resolve_byprop("name", name, 1, PATIENCE)
    assert found, f"no stream {name}"
    opened = pylsl.StreamInlet(found[0])
    opened.open_stream(PATIENCE)
    return opened
