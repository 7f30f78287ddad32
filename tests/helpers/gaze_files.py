"""Writers of eye trackers' and coders' exports, each from the same list of glances."""

import numpy as np

from atp import Event

GLANCES = [Event(2.0, 1.2, "Map"), Event(5.0, 0.6, "Left mirror"), Event(7.0, 2.0, "Map")]
AREAS = ("Map", "Left mirror")


def fixations(glances=GLANCES):
    """(onset, duration, area): each glance as two fixations, with one on the road before it."""
    for each in glances:
        half = each.duration / 2
        yield each.onset - 0.5, 0.45, ""
        yield each.onset, half - 0.04, each.label
        yield each.onset + half, half, each.label


def looked_at(times, glances=GLANCES):
    areas = np.full(len(times), "", dtype=object)
    for each in glances:
        edges = np.array([each.onset, each.onset + each.duration]) - 1e-9
        areas[slice(*np.searchsorted(times, edges))] = each.label
    return areas


def write_rows(path, header, rows, separator=",", above=""):
    lines = [separator.join(map(str, row)) for row in [header.split("|"), *rows]]
    path.write_text(above + "\n".join(lines) + "\n", encoding="utf-8")
    return path


def write_tobii(
    path, glances=GLANCES, seconds=10, rate=60, ticks=1e6, unit="", sync=(), blink=None
):
    """Pro Lab's data export, with rows for other sensors and for events among the samples."""
    times = np.arange(round(seconds * rate)) / rate
    rows = [(0.0, "", "RecordingStart", "", "", "", "", "")]
    rows += [(time, "", "SyncPortInHigh", code, "", "", "", "") for time, code in sync]
    rows += [(time + 0.001, "Gyroscope", "", "", "Fixation", 9, 0, 0) for time in times[:600:7]]
    for time, area in zip(times.tolist(), looked_at(times, glances), strict=True):
        is_shut = blink is not None and blink[0] <= time < blink[1]
        hits = [int(area == name and not is_shut) for name in AREAS]
        rows.append(
            (time, "Eye Tracker", "", "", "EyesNotFound" if is_shut else "Fixation", 250, *hits)
        )
    header = (
        f"Recording timestamp{unit}|Participant name|Recording duration|Sensor|Event|Event value|"
        "Eye movement type|Gaze event duration|"
        "AOI hit [Drive 1 - Map]|AOI hit [Drive 1 - Left mirror]"
    )
    rows.sort(key=lambda row: row[0])
    return write_rows(
        path, header, ([round(t * ticks), "P 01", 9999, *rest] for t, *rest in rows), "\t"
    )


def write_eyelink(path, lines, start=5_000_000):
    """`lines` are (seconds, template), where {} stands for the tracker's time."""
    body = [text.format(round(start + time * 1000)) for time, text in sorted(lines)]
    head = ["** CONVERTED FROM a.edf using edfapi", f"MSG\t{start - 90} DISPLAY_COORDS 0 0 799 599"]
    head += [f"START\t{start} \tLEFT\tSAMPLES\tEVENTS", f"{start}\t 1.0\t 2.0\t 900.0\t..."]
    path.write_text("\n".join([*head, *body, f"END\t{start + 10_000}"]) + "\n")
    return path


def assert_events(found, expected, within=1e-6):
    assert [event.label for event in found] == [event.label for event in expected]
    edges = [[(e.onset, e.onset + e.duration) for e in events] for events in (found, expected)]
    np.testing.assert_allclose(*edges, atol=within, rtol=0)
