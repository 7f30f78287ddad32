"""Real LSL outlets that are described as real programs describe theirs, and a session on them."""

from contextlib import contextmanager
from threading import Event, Thread

import numpy as np

from atp.live import run
from atp.live.runners.base import Runner
from atp.live.sources import lsl
from helpers.players import PATIENCE, until


def outlet(name, kind, channels, sfreq=0, values="float32", source_id="", kinds=None):
    """`channels` are labels, or a count for a stream that names none."""
    pylsl, is_named = lsl.load(), not isinstance(channels, int)
    count = len(channels) if is_named else channels
    info = pylsl.StreamInfo(name, kind, count, sfreq, values, source_id or name)
    if is_named:
        info.set_channel_labels(list(channels))
    if kinds:
        info.set_channel_types(kinds)
    return pylsl.StreamOutlet(info)


def noise(n_channels, count, seed=0):
    return np.random.default_rng(seed).normal(0, 20, (n_channels, count)).astype(np.float32)


def send(sender, samples, origin, first=0):
    times = (first + np.arange(samples.shape[1])) / sender.get_info().nominal_srate()
    sender.push_chunk(np.ascontiguousarray(samples.T), (origin + times).tolist())


class Listener(Runner):
    """Keeps what a runner is given."""

    def __init__(self):
        self.channels, self.blocks, self.markers = None, [], []

    def open(self, name, channels, sfreq):
        self.channels = list(channels)

    def push(self, name, block):
        self.blocks.append(block)
        return []

    def marker(self, time, text):
        self.markers.append((time, text))
        return []

    def save(self, path):
        pass

    @property
    def count(self):
        return sum(len(block.times) for block in self.blocks)

    @property
    def samples(self):
        return np.hstack([block.samples for block in self.blocks])


@contextmanager
def session(model, stream, markers=None, *, senders=(), **keywords):
    """Runs until the block ends, from when `senders` are being read. Then holds the summary."""
    stop, ended = Event(), []

    def work():
        try:
            ended.append(run(model, stream, markers, stop=stop, timeout=PATIENCE, **keywords))
        except Exception as error:
            ended.append(error)

    thread = Thread(target=work)
    thread.start()
    try:
        until(lambda: ended or all(each.have_consumers() for each in senders))
        if not ended:
            yield ended
    finally:
        stop.set()
        thread.join()
        if isinstance(ended[0], Exception):
            raise ended[0]
