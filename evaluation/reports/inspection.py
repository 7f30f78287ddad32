"""The page of `atp inspect`: the signal with its events, so that a misplaced one can be seen."""

import warnings
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.core.errors import listed, printable
from atp.core.recording import Event, Recording, other_types, pick_channels
from atp.core.signals import without_signals
from atp.core.spans import merged, spans_of
from atp.evaluation.checks.epochs import body_channels
from atp.evaluation.checks.run import timing_doubt
from atp.evaluation.reports.page import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    Part,
    Section,
    Table,
    Verdict,
    write_page,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Inspected = tuple[dict[str, Any], Recording | list[Event]]

_COLOURS = (BLUE, ORANGE, GREEN, PURPLE)
_SHOWN_CHANNELS, _SHOWN_LABELS, _BINS = 6, 8, 1500
_CLOSE_UP_SECONDS, _SHOWN_BODY_CHANNELS = 20.0, 4
_AROUND_SECONDS, _AVERAGED_EVENTS, _AVERAGED_LABELS = 1.5, 200, 3


def write_inspection(path: Path, inspected: Sequence[Inspected]) -> None:
    verdicts = [
        Verdict(summary["file"], sentence, "warning")
        for summary, _ in inspected
        for sentence in summary["warnings"]
    ]
    sections = [
        Section(summary["file"], _parts(summary, what), folded=bool(at))
        for at, (summary, what) in enumerate(inspected)
    ]
    write_page(path, "What was read", verdicts, sections)


def _parts(summary: dict[str, Any], what: Recording | list[Event]) -> list[Part]:
    events = what.events if isinstance(what, Recording) else what
    labels = [label for label, _ in Counter(e.label for e in events).most_common(_SHOWN_LABELS)]
    parts: list[Part] = []
    if isinstance(what, Recording):
        parts += _signal_parts(what, labels)
    elif events:
        draw = partial(_draw_events_alone, events, labels)
        parts.append(Chart(draw, "The events, on the file's own clock.", 1 + 0.25 * len(labels)))
    first = [
        [event["label"], f"{event['onset']:.3f}", f"{event['duration']:.3f}"]
        for event in summary["first_events"]
    ]
    if events:
        parts.append(Table("Events", ["Label", "Count", "Median duration (s)"], _counts(events)))
        parts.append(Table("First events", ["Label", "Onset (s)", "Duration (s)"], first))
    assumed = [note for note in summary["notes"] if note not in summary["warnings"]]
    return [*parts, *assumed]


def _counts(events: list[Event]) -> list[list[str]]:
    return [
        [label, f"{count:,}", f"{np.median([e.duration for e in events if e.label == label]):.3f}"]
        for label, count in Counter(event.label for event in events).most_common(40)
    ]


def _signal_parts(recording: Recording, labels: list[str]) -> list[Part]:
    recording, height = without_signals(recording), 3 + 0.2 * len(labels)
    parts: list[Part] = [
        f"{len(recording.channels)} channels of EEG at {recording.sfreq:g} Hz, for "
        f"{recording.duration:.1f} s, with {len(recording.events):,} events.",
        Chart(
            partial(_draw_signal, recording, labels, 0.0, recording.duration),
            "The whole recording, with its events above. Bad spans and breaks are red, and other "
            "missing signal is grey. Each channel has its own scale.",
            height,
        ),
    ]
    body = list(body_channels(recording))[:_SHOWN_BODY_CHANNELS]
    shown = [recording.channels[row] for row in _shown_rows(recording)] + body
    if rest := [n for n in (*recording.channels, *other_types(recording)) if n not in shown]:
        parts.append(f"Not drawn over time: {listed(rest, 80)}. The averages have all the EEG.")
    for name in body:
        caption = (
            f"{name} is not EEG. It shows when the eyes or muscles move: each movement that is an "
            "event should have a mark, and begin at it. On the right, each row is one event."
        )
        draw = partial(_draw_body, pick_channels(recording, [name]), labels[:1])
        parts.append(Chart(draw, caption, 2.6))
    if recording.events and recording.duration > 1.5 * _CLOSE_UP_SECONDS:
        start = max(0.0, recording.events[0].onset - _CLOSE_UP_SECONDS / 4)
        start = min(start, recording.duration - _CLOSE_UP_SECONDS)
        draw = partial(_draw_signal, recording, labels, start, start + _CLOSE_UP_SECONDS)
        parts.append(Chart(draw, "Around the first event.", height))
    for label in labels[:_AVERAGED_LABELS]:
        average, count = event_locked(recording, label)
        caption = (
            f"Each channel's average around {count:,} onsets of {label}. An eye or body movement "
            "should begin at 0. If it begins clearly earlier, the events are late, and a predictor "
            "would only be seeing the event itself. If nothing shows, check the clocks."
        )
        episodes = merged(event for event in recording.events if event.label == label)
        spans = [span for span in spans_of(episodes, "start", recording.duration) if span.has_event]
        trace, late = timing_doubt(recording, spans)
        if late:
            parts.insert(0, Verdict(label, late, "warning"))
        elif trace:
            when = f"{abs(trace.lag):.2f} s {'before' if trace.lag > 0 else 'after'}"
            caption += f" Here its trace in {trace.channel} begins {when} the marks."
        if count:
            parts.append(Chart(partial(_draw_average, recording, average, label), caption, 2.6))
    return parts


def event_locked(recording: Recording, label: str) -> tuple[np.ndarray, int]:
    """Each channel's mean around the onsets, from its own median there; and how many were used."""
    onsets = [event.onset for event in recording.events if event.label == label]
    half, sfreq = max(1, round(_AROUND_SECONDS * recording.sfreq)), recording.sfreq
    total, counts = np.zeros((2, len(recording.channels), 2 * half))
    used = 0
    for onset in onsets[:: -(-len(onsets) // _AVERAGED_EVENTS)]:
        middle = round(onset * sfreq)
        if half <= middle <= recording.n_samples - half:
            samples = _centred(
                recording.crop((middle - half) / sfreq, (middle + half) / sfreq).data
            )
            total, counts = total + np.nan_to_num(samples), counts + np.isfinite(samples)
            used += bool(np.isfinite(samples).any())
    return np.where(counts > 0, total / np.maximum(counts, 1), np.nan), used


def _centred(samples: np.ndarray) -> np.ndarray:
    samples = np.where(np.abs(samples) < 1e30, samples, np.nan)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(samples - np.nanmedian(samples, axis=1, keepdims=True))


def _draw_average(recording: Recording, average: np.ndarray, label: str, figure: "Figure") -> None:
    axes = figure.subplots()
    times = (np.arange(average.shape[1]) - average.shape[1] // 2) / recording.sfreq
    axes.plot(times, average.T, color=GREY, linewidth=0.5, alpha=0.6)
    largest = int(np.ptp(np.nan_to_num(average), axis=1).argmax())
    name = printable(recording.channels[largest][:30])
    axes.plot(times, average[largest], color=BLUE, label=f"Largest: {name}")
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set(xlabel="Seconds from the onset", ylabel="µV", xlim=(times[0], times[-1]))
    axes.set_title(f"Average around {printable(label[:60])}")
    axes.legend(loc="upper left")


def _shown_rows(recording: Recording) -> np.ndarray:
    count = len(recording.channels)
    return np.unique(np.linspace(0, count - 1, min(count, _SHOWN_CHANNELS)).round().astype(int))


def _draw_body(channel: Recording, labels: list[str], figure: "Figure") -> None:
    """An EOG or EMG channel's activity throughout, and around each of the commonest events."""
    whole, around = figure.subplots(1, 2, width_ratios=[3, 1])
    onsets = [event.onset for event in channel.events if event.label in labels]
    times, low, high = _envelope(channel, np.array([0]))
    whole.plot(times, (high - low)[0], color=INK, linewidth=0.6)
    along = whole.get_xaxis_transform()
    whole.plot(onsets, np.full(len(onsets), 0.97), "v", color=BLUE, ms=4, transform=along)
    whole.set(xlabel="Seconds from the first sample", ylabel="Range (µV)", xmargin=0, ymargin=0.1)
    whole.set_title(f"{printable(channel.channels[0][:30])}, with the marks above")
    half, rows = max(2, round(_AROUND_SECONDS * channel.sfreq)), []
    for onset in onsets[:: max(1, -(-len(onsets) // _AVERAGED_EVENTS))]:
        if half <= (middle := round(onset * channel.sfreq)) <= channel.n_samples - half:
            part = channel.crop((middle - half) / channel.sfreq, (middle + half) / channel.sfreq)
            rows.append(np.abs(np.diff(np.nan_to_num(_centred(part.data)[0]))))
    if rows:
        extent = -_AROUND_SECONDS, _AROUND_SECONDS, len(rows) + 0.5, 0.5
        top = np.quantile(rows, 0.95) or 1.0
        around.imshow(rows, cmap="Greys", vmin=0, vmax=top, aspect="auto", extent=extent)
    around.axvline(0, color=BLUE, linewidth=1)
    around.set(title="Change around each mark", xlabel="Seconds from the mark", ylabel="Event")


def _draw_signal(
    recording: Recording, labels: list[str], start: float, stop: float, figure: "Figure"
) -> None:
    above, below = figure.subplots(2, sharex=True, height_ratios=[max(len(labels), 1), 12])
    _draw_events(above, recording.events, labels, start, stop)
    rows = _shown_rows(recording)
    times, low, high = _envelope(recording.crop(start, stop), rows)
    for place, pair in enumerate(zip(low, high, strict=True)):
        both = _centred(np.concatenate(pair)[None])[0]
        size = np.quantile(np.abs(np.nan_to_num(both)), 0.995) or 1.0
        edges = np.clip(both / size * 0.45, -0.7, 0.7).reshape(2, -1) - place
        below.fill_between(start + times, *edges, color=INK, linewidth=0.4)
    whole = below.get_xaxis_transform()
    is_missing = np.isnan(low).all(axis=0)
    below.fill_between(start + times, 0, 1, is_missing, color=GREY, alpha=0.3, transform=whole)
    below.broken_barh(
        _bars(recording.bad_spans, start, stop), (0, 1), color=RED, alpha=0.3, transform=whole
    )
    if stop - start <= 1.5 * _CLOSE_UP_SECONDS:
        for at, label in enumerate(labels):
            bars = _bars([e for e in recording.events if e.label == label], start, stop)
            below.broken_barh(
                bars, (0, 1), color=_COLOURS[at % len(_COLOURS)], alpha=0.2, transform=whole
            )
    below.set_yticks(-np.arange(len(rows)), [printable(recording.channels[r][:20]) for r in rows])
    below.set(xlim=(start, stop), xlabel="Seconds from the first sample")


def _envelope(recording: Recording, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time, minimum and maximum of each of many short stretches, in little memory."""
    size = max(1, recording.n_samples // _BINS)
    lows, highs = [], []
    for chunk in recording.chunks(size * max(1, 1_000_000 // (size * len(recording.channels)))):
        firsts = np.arange(0, chunk.shape[1], size)
        lows.append(np.fmin.reduceat(chunk[rows], firsts, axis=1))
        highs.append(np.fmax.reduceat(chunk[rows], firsts, axis=1))
    low, high = np.hstack(lows), np.hstack(highs)
    return (np.arange(low.shape[1]) * size + (size - 1) / 2) / recording.sfreq, low, high


def _bars(events: list[Event], start: float, stop: float) -> list[tuple[float, float]]:
    return [(e.onset, e.duration) for e in events if start - e.duration <= e.onset <= stop]


def _draw_events(
    axes: "Axes", events: list[Event], labels: list[str], start: float, stop: float
) -> None:
    for at, label in enumerate(labels):
        bars = _bars([event for event in events if event.label == label], start, stop)
        axes.broken_barh(bars, (-at - 0.35, 0.7), color=_COLOURS[at % len(_COLOURS)], linewidth=0.7)
    axes.set_yticks(-np.arange(len(labels)), [printable(label[:20]) for label in labels])
    axes.set_ylim(0.5 - max(len(labels), 1), 0.5)


def _draw_events_alone(events: list[Event], labels: list[str], figure: "Figure") -> None:
    axes = figure.subplots()
    _draw_events(axes, events, labels, -np.inf, np.inf)
    axes.set_xlabel("Seconds")
