"""The work of `atp drowsiness` and `atp reaction`: label, validate and fit, or run a monitor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atp.core.errors import InputError, notice
from atp.core.recording import Event, Progress, Recording
from atp.evaluation.notices import each_notice_once
from atp.evaluation.reports.page import RED, Chart, Table, Verdict, figure
from atp.evaluation.reports.summary import name_of
from atp.io.event_lists import read_events
from atp.io.inspection import find_recordings
from atp.io.read import TABLE_SUFFIXES, read_recording, suffix_of
from atp.monitors.learned.monitor import LearnedMonitor
from atp.monitors.learned.validation import TrialFeatures, tell_left_out
from atp.monitors.shared.report import Report, bad_signal, named_files, run_over, too_little_signal
from atp.monitors.shared.trials import LABELS, label_trials
from atp.saving.archive import check_replaceable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportSpec:
    """A monitor's tables and charts. A column is heading, field, digits.

    `variants` has the values of each setting that may be "all", with the default first.
    """

    title: str
    monitor: type[LearnedMonitor[Any]]
    variants: Mapping[str, Sequence[str]]
    columns: Sequence[tuple[str, str, int]]
    draw_results: Callable[[Sequence[Any], "Figure"], None]
    caption: str
    summary: Callable[[Sequence[Any]], str]
    draw_estimates: Callable[[Sequence[Any], "Figure"], None]


def draw_course(
    outputs: Sequence[Any], drowsy: Sequence[bool], page: "Figure", label: str, shaded: str
) -> None:
    """Each output is a time, an estimate and a state."""
    times, values, _ = zip(*outputs, strict=True)
    axes = page.subplots()
    axes.plot(times, values)
    axes.fill_between(
        times, 0, 1, drowsy, color=RED, alpha=0.15, lw=0, transform=axes.get_xaxis_transform()
    )
    axes.set(xlabel="Time (s)", ylabel=label, title=f"Shaded: {shaded}")


@dataclass(frozen=True)
class MonitorJob:
    """A command's work: validate, run a saved `model`, or fit on all the recordings and `save`."""

    spec: ReportSpec
    settings: Mapping[str, Any]
    model: Path | None = None
    save: Path | None = None
    train_fraction: float = 0.5

    def __post_init__(self) -> None:
        given = [*self.settings, *["save"] * bool(self.save)]
        if self.model and given:
            flags = ", ".join("--" + name.replace("_", "-") for name in given)
            raise InputError(f"{flags} cannot be given with --model, whose settings are fixed.")
        if self.save:
            check_replaceable(self.save, "--save", self.spec.monitor._kind)
        self.monitors()

    @property
    def _compared(self) -> list[str]:
        return [n for n in self.spec.variants if str(self.settings.get(n)).lower() == "all"]

    def monitors(self) -> list[LearnedMonitor[Any]]:
        """One for each classifier, kernel or band that was asked for."""
        names = self._compared
        if names and self.save:
            raise InputError(f"--save keeps one monitor. Choose its --{names[0]}.")
        return [
            self.spec.monitor(**{**self.settings, **dict(zip(names, values, strict=True))})
            for values in product(*(self.spec.variants[name] for name in names))
        ]

    def label(self, paths: Sequence[Path], reading: Mapping[str, Any]) -> Report:
        if self.model or self.save:
            raise InputError("--labels uses no monitor. Leave out --model and --save.")
        return labels_report(paths, reading, self.monitors()[0].settings["min_rt"])

    def run(self, recordings: Sequence[Recording], progress: Progress) -> Report:
        if self.model:
            return self._estimate(self.spec.monitor.load(self.model), recordings, progress)
        first, *others = self.monitors()
        _tell_if_several_people(recordings)
        sessions = first._extract_all(recordings, progress)
        report = Report(self.spec.title, first.settings | dict.fromkeys(self._compared, "all"))
        _add_trials(report, sessions)
        report.document |= {"channels": first._used, "settings": report.settings, "results": []}
        if self.save:
            first._fit(sessions)
            first.save(self.save)
            report.verdicts.append(Verdict(str(self.save), "Fitted on every usable trial."))
        results = []
        try:
            with each_notice_once():  # Each monitor would say the same of a recording.
                for monitor in (first, *others):
                    monitor._used, monitor._n_reference = first._used, first._n_reference
                    results += monitor._validate(sessions, self.train_fraction)
        except InputError as error:
            if not self.save:
                raise
            notice(f"{self.save} is saved, but is not validated. {error}")
        if results:
            self._add_results(report, results)
        return report

    def _add_results(self, report: Report, results: Sequence[Any]) -> None:
        spec, rows = self.spec, []
        by_test: dict[str, list[Any]] = {}
        first, *more = spec.variants
        shown = [first, *(name for name in more if self.settings.get(name) is not None)]
        report.document["results"] = [result.to_dict() for result in results]
        for result in results:
            name = name_of(result.test, result.simulated)
            values = [getattr(result, each) for each in shown]
            tone: Any = "good" if result.beats_baselines else "warning"
            report.verdicts.append(Verdict(", ".join([name, *values]), result.verdict, tone))
            cells = [figure(getattr(result, key), digits) for _, key, digits in spec.columns]
            rows.append([name, *values, *cells])
            # A chart has room for one comparison.
            chart = f"{name}, {values[0]}" if len(self._compared) > 1 else name
            by_test.setdefault(chart, []).append(result)
            report.files.setdefault("predictions", []).extend(
                {"recording": result.test}
                | {each: getattr(result, each) for each in spec.variants}
                | dict(zip(result.by_trial, trial, strict=True))
                for trial in zip(*result.by_trial.values(), strict=True)
            )
        header = ["Tested on", *map(str.capitalize, shown), *(each for each, _, _ in spec.columns)]
        report.tables.append(Table("Validation", header, rows))
        for name, each in by_test.items():
            report.charts.append(Chart(partial(spec.draw_results, each), f"{name}. {spec.caption}"))

    def _estimate(
        self, monitor: LearnedMonitor[Any], recordings: Sequence[Recording], progress: Progress
    ) -> Report:
        report = Report(self.spec.title, monitor.settings, {"recordings": []})
        for recording in recordings:
            outputs, outages = run_over(monitor, recording, progress)
            if not outputs:
                raise too_little_signal(monitor, recording, "an estimate")
            name = name_of(recording.name, recording.simulated)
            lost, loss = bad_signal(monitor)
            loss = outages.sentence() + loss
            if recording.duration < monitor.settings.get("baseline", 0):
                loss += (
                    f" It ends within the baseline of {monitor.settings['baseline']:g} s, so each "
                    "estimate takes all the time before it as alert."
                )
            tone: Any = "warning" if loss else "plain"
            report.verdicts.append(Verdict(name, self.spec.summary(outputs) + loss, tone))
            report.charts.append(Chart(partial(self.spec.draw_estimates, outputs), name, 2.6))
            report.add_rows("estimates", recording.name, outputs)
            entry = {"recording": recording.name, "simulated": recording.simulated}
            entry |= outages.summary()
            report.document["recordings"].append(
                entry | {"bad_signal": lost, "estimates": [o._asdict() for o in outputs]}
            )
        report.document["settings"] = monitor.settings
        return report


def read_sessions(paths: Sequence[Path], reading: Mapping[str, Any]) -> list[Recording]:
    recordings = []
    for name, path in named_files(paths, reading).items():
        recordings.append(read_recording(path, **reading))
        recordings[-1].name = name
    return recordings


def _tell_if_several_people(recordings: Sequence[Recording]) -> None:
    names = (Path(each.name).name for each in recordings)
    people = {name.partition("_")[0] for name in names if name.startswith("sub-")}
    if len(people) > 1:
        notice(
            f"These are {len(people)} people's drives, fitted together as if one driver's. For a "
            "test across one person's sessions, give that person's folder."
        )


def _event_tables(path: Path) -> list[Path]:
    """The tables of a folder that holds no recordings; or else the path itself."""
    try:
        find_recordings([path])
    except InputError:
        files = sorted(each for each in path.rglob("[!.]*") if suffix_of(each) in TABLE_SUFFIXES)
        return [each for each in files if "_events." in each.name] or files or [path]
    return [path]


def labels_report(paths: Sequence[Path], reading: Mapping[str, Any], min_rt: float) -> Report:
    """The trials of recordings or of event tables, with no EEG."""
    report = Report("Trial labels", {"min_rt": min_rt})
    summaries = []
    files = [file for path in paths for file in _event_tables(path)]
    for name, path in named_files(files, reading).items():
        labelled = label_trials(_events(path, reading), min_rt, source=name)
        tell_left_out(name, labelled, min_rt)
        report.add_rows("trials", name, labelled.trials)
        summaries.append({"recording": name, **labelled.summary()})
    report.document = {"sessions": summaries, "trials": report.files["trials"]}
    report.tables.append(_trials_table(summaries, LABELS))
    return report


def _events(path: Path, reading: Mapping[str, Any]) -> list[Event]:
    if suffix_of(path) in TABLE_SUFFIXES and not reading.keys() & {"events", "trigger"}:
        return read_events(path, **reading)
    return read_recording(path, **reading).events


def _add_trials(report: Report, sessions: Sequence[TrialFeatures]) -> None:
    summaries = report.document["sessions"] = [each.summary() for each in sessions]
    report.tables.append(_trials_table(summaries, (*LABELS, "no_signal")))
    for each in sessions:
        report.add_rows("trials", each.name, each.labelled.trials)
        if words := each.outages.sentence():
            report.verdicts.append(Verdict(each.name, words.strip(), "warning"))


def _trials_table(summaries: Sequence[Mapping[str, Any]], counts: Sequence[str]) -> Table:
    counts = ("trials", *counts)
    header = ["Session", "Alert\nRT s", *(c.replace("_", "\n").capitalize() for c in counts)]
    rows = [
        [each["recording"], figure(each["alert_rt"]), *(str(each[name]) for name in counts)]
        for each in summaries
    ]
    return Table("Trials", header, rows)
