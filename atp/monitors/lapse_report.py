"""Runs the lapse monitor over a recording, and reports its lapses."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from atp.errors import InputError, notice
from atp.evaluation.page import BLUE, GREY, INK, RED, Chart, Table, Verdict, figure
from atp.evaluation.summary import name_of
from atp.io.text import listed
from atp.monitors.behaviour import Behaviour
from atp.monitors.examples import Progress
from atp.monitors.lapse import LapseMonitor
from atp.monitors.lapse_states import Lapse, LapseStep
from atp.monitors.report import Report, run_over, too_little_signal
from atp.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ANSWERS = {True: "yes", False: "no", None: "-"}


def lapse_report(recording: Recording, settings: Mapping[str, Any], progress: Progress) -> Report:
    monitor, steps = _run(recording, settings, progress)
    lapses, name = monitor.lapses, name_of(recording.name, recording.simulated)
    watched = [step for step in steps if step.state != "baseline"]
    share = sum(step.state == "assessing" for step in watched) / len(watched)
    stream, states = monitor._parts()
    report = Report("Lapses", monitor.settings)
    report.document = {
        "lapses": [lapse._asdict() for lapse in lapses],
        "recording": recording.name,
        "simulated": recording.simulated,
        "channels": stream.used,
        "baseline_power": float(states.baseline.mean[0]),
        "time_monitored": len(watched) * stream.step,
        "bad_signal": stream.guard.lost / recording.sfreq,
        "time_in_lapse": share,
        "behaviour": None,
        "settings": monitor.settings,
    }
    found = (
        f"{len(lapses)} lapse(s), covering {share:.0%} of the {len(watched) * stream.step:.0f} s "
        f"monitored on {listed(stream.used)}."
    )
    if blind := stream.guard.lost / recording.sfreq:
        found += f" {blind:.1f} s of the signal was bad."
    unheard = " No tone is played over a file: warnings are those that were due." * bool(lapses)
    report.verdicts.append(Verdict(name, found + unheard, "warning" if lapses else "plain"))
    header = ["Start s", "End s", "Power dB", "Warnings", "Ended in time"]
    rows = [_row(lapse) for lapse in lapses]
    if (behaviour := Behaviour(recording.events)).trials:
        header += _add_behaviour(report, behaviour, lapses, rows)
    if lapses:
        report.tables.append(Table("Lapses", header, rows))
    caption = "Band power. Lapses are shaded: red if warned, grey if the warning was withheld."
    report.charts.append(Chart(partial(_draw, steps, lapses), caption))
    report.add_rows("steps", recording.name, steps)
    return report


def _run(
    recording: Recording, settings: Mapping[str, Any], progress: Progress
) -> tuple[LapseMonitor, list[LapseStep]]:
    monitor = LapseMonitor(**settings)
    baseline = monitor.settings["baseline"]
    if recording.duration < baseline + 1:
        raise InputError(
            f"{recording.name} lasts {recording.duration:g} s, which leaves nothing to monitor "
            f"after a baseline of {baseline:g} s. Shorten --baseline."
        )
    steps = run_over(monitor, recording, progress)
    if steps and steps[-1].state != "baseline":
        return monitor, steps
    stream = monitor._parts()[0]
    faulty = stream.guard.faulty_channels(0.25)
    rest = [name for name in stream.used if name not in faulty]
    if faulty and rest and not settings.get("channels"):
        notice(f"{listed(faulty)} gave bad signal for much of {recording.name}: left out.")
        return _run(recording, {**settings, "channels": rest}, progress)
    raise too_little_signal(monitor, recording, "a baseline")


def _row(lapse: Lapse) -> list[str]:
    return [
        figure(lapse.start, 0),
        figure(lapse.end, 0) + " (open)" * lapse.open,
        figure(lapse.power, 1),
        "withheld" if lapse.withheld else str(lapse.warnings),
        _ANSWERS[lapse.recovered],
    ]


def _add_behaviour(
    report: Report, behaviour: Behaviour, lapses: Sequence[Lapse], rows: list[list[str]]
) -> list[str]:
    """Add each lapse's next trial to its entry and its row. Gives the new columns' headings."""
    if behaviour.alert_rt is None:
        notice("No lane departure was answered in the first 5 minutes, so none is judged.")
        return []
    counts: dict[str, Counter[str]] = {"warned": Counter(), "withheld": Counter()}
    for lapse, entry, row in zip(lapses, report.document["lapses"], rows, strict=True):
        trial = behaviour.after(lapse.start)
        entry |= {"next_rt": trial and trial.rt, "behaviour": trial and trial.verdict}
        row += [figure(trial.rt), trial.verdict] if trial else ["-", "-"]
        if trial:
            counts["withheld" if lapse.withheld else "warned"][trial.verdict] += 1
    slow = [onset for onset, _ in behaviour.lapses()]
    caught = sum(any(each.start <= onset <= each.end for each in lapses) for onset in slow)
    verdicts = ("effective", "unclear", "ineffective")
    report.document["behaviour"] = {
        "alert_rt": behaviour.alert_rt,
        "slow_trials": len(slow),
        "slow_trials_in_a_lapse": caught,
        **{group: {each: count[each] for each in verdicts} for group, count in counts.items()},
    }
    text = (
        f"The alert reaction time is {behaviour.alert_rt:.2f} s. {len(slow)} later trial(s) took "
        f"over 3 times that, and {caught} of them began in a lapse."
    )
    report.verdicts.append(Verdict("Behaviour", text))
    return ["Next RT s", "By behaviour"]


def _draw(steps: Sequence[LapseStep], lapses: Sequence[Lapse], page: "Figure") -> None:
    axes, times = page.subplots(), [step.time for step in steps]
    axes.plot(times, [s.quick_power for s in steps], color=GREY, lw=0.7, label="Quick average")
    axes.plot(times, [s.power for s in steps], color=BLUE, label="Average")
    limits = [float("nan") if step.limit is None else step.limit for step in steps]
    axes.step(times, limits, where="post", color=INK, lw=0.9, ls="--", label="Limit")
    for lapse in lapses:
        axes.axvspan(
            lapse.start, lapse.end, color=GREY if lapse.withheld else RED, alpha=0.15, lw=0
        )
    axes.set(xlabel="Time (s)", ylabel="Power (dB re 1 µV²)", xlim=(0, times[-1]))
    page.legend(loc="outside upper right", ncols=3)
