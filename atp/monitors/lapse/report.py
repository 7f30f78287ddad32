"""Runs the lapse monitor over a recording, and reports its lapses."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from atp.core.errors import InputError, listed, notice
from atp.core.recording import Progress, Recording
from atp.evaluation.reports.page import BLUE, GREY, INK, RED, Chart, Table, Verdict, figure
from atp.evaluation.reports.summary import name_of
from atp.io.read import read_recording
from atp.monitors.lapse.monitor import Lapse, LapseMonitor, LapseStep
from atp.monitors.shared.lost_channels import OutageLog
from atp.monitors.shared.report import Report, bad_signal, named_files, run_over, too_little_signal
from atp.monitors.shared.trials import ALERT_SECONDS, Behaviour

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ANSWERS = {True: "yes", False: "no", None: "-"}


def lapse_reports(
    paths: Sequence[Path], reading: Mapping[str, Any], make: Callable[[Recording], Report]
) -> Report:
    """One file's report; or those of several, joined. One that fails does not stop the others."""
    files = named_files(paths, reading)
    if len(paths) == 1 and list(files.values()) == list(paths):
        return make(read_recording(paths[0], **reading))
    whole = Report("Lapses", {}, {"recordings": [], "failures": []})
    for name, path in files.items():
        try:
            recording = read_recording(path, **reading)
            recording.name = name
            part = make(recording)
        except InputError as error:
            whole.document["failures"].append({"recording": name, "error": str(error)})
            whole.verdicts.append(Verdict(name, f"Left out. {error}", "warning"))
            continue
        whole.settings = whole.settings or part.settings
        whole.document["recordings"].append(part.document)
        whole.verdicts += [
            replace(each, subject=part.verdicts[0].subject) for each in part.verdicts
        ]
        whole.tables += [replace(each, title=f"{each.title} in {name}") for each in part.tables]
        whole.charts += [replace(each, caption=f"{name}. {each.caption}") for each in part.charts]
        whole.files.setdefault("steps", []).extend(part.files["steps"])
    if not whole.document["recordings"]:
        raise InputError(f"No recording can be monitored. {whole.document['failures'][0]['error']}")
    return whole


def lapse_report(recording: Recording, settings: Mapping[str, Any], progress: Progress) -> Report:
    monitor, steps, outages = _run(recording, settings, progress)
    lapses, name = monitor.lapses, name_of(recording.name, recording.simulated)
    watched = [step for step in steps if step.state != "baseline"]
    share = sum(step.state == "assessing" for step in watched) / len(watched)
    (stream, states), (lost, loss) = monitor._stream_and_tracker(), bad_signal(monitor)
    times = np.array([step.time for step in watched])
    unseen = [_unseen(lapse, times, stream.step) for lapse in lapses]
    unused = outages.throughout(steps[0].time, steps[-1].time)
    if unused:
        notice(f"{listed(unused)} gave bad signal throughout {recording.name}: left out.")
    used = [channel for channel in stream.used if channel not in unused]
    report = Report("Lapses", monitor.settings)
    report.document = {
        "lapses": [x._asdict() | {"unseen": gap} for x, gap in zip(lapses, unseen, strict=True)],
        "recording": recording.name,
        "simulated": recording.simulated,
        "channels": used,
        **outages.summary(),
        "baseline_power": states.baseline_power,
        "time_monitored": len(watched) * stream.step,
        "bad_signal": lost,
        "time_in_lapse": share,
        "behaviour": None,
        "settings": monitor.settings,
    }
    found = (
        f"{len(lapses)} lapse(s), covering {share:.0%} of the {len(watched) * stream.step:.0f} s "
        f"monitored on {listed(used)}.{outages.sentence()}{loss}"
    )
    unheard = " No tone is played for a file: these warnings would have been given." * bool(lapses)
    report.verdicts.append(
        Verdict(name, found + unheard, "warning" if lapses or lost or outages.spans() else "plain")
    )
    header = ["Start s", "End s", "Unseen s", "Power dB", "Warnings", "Ended in time"]
    rows = list(map(_row, lapses, unseen))
    if (behaviour := Behaviour(recording.events)).trials:
        header += _add_behaviour(report, behaviour, lapses, times, rows)
    if lapses:
        report.tables.append(Table("Lapses", header, rows))
    caption = "Band power. Lapses are shaded: red if warned, grey if the warning was withheld."
    report.charts.append(Chart(partial(_draw, steps, lapses), caption))
    report.add_rows("steps", recording.name, steps)
    return report


def _run(
    recording: Recording, settings: Mapping[str, Any], progress: Progress
) -> tuple[LapseMonitor, list[LapseStep], OutageLog]:
    monitor = LapseMonitor(**settings)
    baseline = monitor.settings["baseline"]
    if recording.duration < baseline + 1:
        raise InputError(
            f"{recording.name} lasts {recording.duration:g} s, which leaves nothing to monitor "
            f"after a baseline of {baseline:g} s. Shorten --baseline."
        )
    steps, outages = run_over(monitor, recording, progress)
    if steps and steps[-1].state != "baseline":
        return monitor, steps, outages
    stream = monitor._stream_and_tracker()[0]
    faulty = stream.screener.faulty_channels(0.25)
    rest = [name for name in stream.used if name not in faulty]
    if faulty and rest and not settings.get("channels"):
        notice(f"{listed(faulty)} gave bad signal for much of {recording.name}: left out.")
        return _run(recording, {**settings, "channels": rest}, progress)
    raise too_little_signal(monitor, recording, "a baseline")


def _unseen(lapse: Lapse, times: np.ndarray, step: float) -> float:
    """The seconds of a lapse in which bad signal allowed no step."""
    seen = times[(times >= lapse.start) & (times < lapse.end)]
    return float(np.maximum(np.diff(seen, append=lapse.end) - step, 0).sum().round(3))


def _row(lapse: Lapse, unseen: float) -> list[str]:
    return [
        figure(lapse.start, 0),
        figure(lapse.end, 0) + " (open)" * lapse.open,
        figure(unseen, 0),
        figure(lapse.power, 1),
        "withheld" if lapse.withheld else str(lapse.warnings),
        _ANSWERS[lapse.recovered],
    ]


def _add_behaviour(
    report: Report, behaviour: Behaviour, lapses: list[Lapse], times: np.ndarray, rows: list[Any]
) -> list[str]:
    """Add each lapse's next trial to its entry and its row. Gives the new columns' headings."""
    if behaviour.early_rt is None:
        notice("No lane departure was answered in the first 5 minutes, so none is judged.")
        return []
    counts: dict[str, Counter[str]] = {"warned": Counter(), "withheld": Counter()}
    cells = []
    for lapse, entry in zip(lapses, report.document["lapses"], strict=True):
        trial = behaviour.after(lapse.start)
        entry |= {"next_rt": trial and trial.rt, "behaviour": trial and trial.verdict}
        cells.append([figure(trial.rt), trial.verdict] if trial else ["-", "-"])
        if trial:
            counts["withheld" if lapse.withheld else "warned"][trial.verdict] += 1
    onsets = [onset for onset, _ in behaviour.lapses()]
    slow = [onset for onset in onsets if np.abs(times - onset).min() <= 1]
    caught = sum(any(each.start <= onset <= each.end for each in lapses) for onset in slow)
    verdicts = ("effective", "unclear", "ineffective")
    report.document["behaviour"] = {
        "early_rt": behaviour.early_rt,
        "slow_trials": len(slow),
        "slow_trials_in_a_lapse": caught,
        "slow_trials_not_monitored": len(onsets) - len(slow),
        **{group: {each: count[each] for each in verdicts} for group, count in counts.items()},
    }
    if behaviour.trials[-1][0] < ALERT_SECONDS:
        text = (
            f"No lapse is judged by behaviour, which needs trials after {ALERT_SECONDS:g} s. The "
            f"last of {len(behaviour.trials)} is at {behaviour.trials[-1][0]:.0f} s, and their "
            f"mean reaction time is {behaviour.early_rt:.2f} s."
        )
        report.verdicts.append(Verdict("Behaviour", text))
        return []
    text = (
        f"The first 5 minutes' mean reaction time is {behaviour.early_rt:.2f} s. {len(slow)} later "
        f"trial(s) took over 3 times that, and {caught} of them began in a lapse."
    )
    if unwatched := len(onsets) - len(slow):
        text += f" Another {unwatched} came while nothing was monitored."
    report.verdicts.append(Verdict("Behaviour", text))
    for row, more in zip(rows, cells, strict=True):
        row += more
    return ["Next RT s", "By behaviour"]


def _draw(steps: Sequence[LapseStep], lapses: Sequence[Lapse], page: "Figure") -> None:
    axes, times = page.subplots(), [step.time for step in steps]
    axes.plot(times, [s.quick_power for s in steps], color=GREY, lw=0.7, label="Quick average")
    axes.plot(times, [s.power for s in steps], color=BLUE, label="Average")
    # A line for each state, or the jumps between them would hide a long drive's power.
    for state, label in (("monitoring", "Limit"), ("assessing", None)):
        limits = np.array([step.limit if step.state == state else None for step in steps], float)
        axes.step(times, limits, where="post", color=INK, lw=0.9, ls="--", label=label)
    for lapse in lapses:
        colour = GREY if lapse.withheld else RED
        axes.axvspan(lapse.start, lapse.end, color=colour, alpha=0.15, lw=0)
    axes.set(xlabel="Time (s)", ylabel="Power (dB re 1 µV²)", xlim=(0, times[-1]))
    page.legend(loc="outside upper right", ncols=3)
