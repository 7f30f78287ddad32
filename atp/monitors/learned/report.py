"""The work of `atp drowsiness` and `atp reaction`: validate and fit, or run a fitted monitor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.recording import Progress, Recording
from atp.evaluation.reports.page import Chart, Table, Verdict, figure
from atp.evaluation.reports.summary import name_of
from atp.monitors.lanes.report import add_trials, labels_report
from atp.monitors.learned.monitor import LearnedMonitor
from atp.monitors.learned.view import View
from atp.monitors.shared.report import Report, bad_signal, run_over, too_little_signal
from atp.saving.archive import check_replaceable


@dataclass(frozen=True)
class Job:
    """With `model`, that monitor is run. With `save`, one is fitted on all the recordings."""

    view: View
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
            check_replaceable(self.save, "--save", self.view.monitor._kind)
        self.monitors()

    def monitors(self) -> list[LearnedMonitor[Any]]:
        """One for each classifier or kernel that was asked for."""
        name, kind = self.view.variant, self.view.monitor
        if str(self.settings.get(name)).lower() != "all":
            return [kind(**self.settings)]
        if self.save:
            raise InputError(f"--save keeps one monitor. Choose its --{name}.")
        return [kind(**{**self.settings, name: each}) for each in self.view.variants]

    def label(self, paths: Sequence[Path], reading: Mapping[str, Any]) -> Report:
        if self.model or self.save:
            raise InputError("--labels uses no monitor. Leave out --model and --save.")
        return labels_report(paths, reading, self.monitors()[0].settings["min_rt"])

    def run(self, recordings: Sequence[Recording], progress: Progress) -> Report:
        if self.model:
            return self._estimate(self.view.monitor.load(self.model), recordings, progress)
        first, *others = self.monitors()
        sessions = first._examples(recordings, progress)
        compared = {self.view.variant: "all"} if others else {}
        report = Report(self.view.title, first.settings | compared)
        add_trials(report, sessions)
        report.document |= {"channels": first._used, "settings": report.settings, "results": []}
        if self.save:
            first._fit(sessions)
            first.save(self.save)
            report.verdicts.append(Verdict(str(self.save), "Fitted on every usable trial."))
        results = []
        try:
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
        view, rows = self.view, []
        report.document["results"] = [result.to_dict() for result in results]
        for result in results:
            name, variant = name_of(result.test, result.simulated), getattr(result, view.variant)
            tone: Any = "good" if result.beats_baselines else "warning"
            report.verdicts.append(Verdict(f"{name}, {variant}", result.verdict, tone))
            cells = [figure(getattr(result, key), digits) for _, key, digits in view.columns]
            rows.append([name, variant, *cells])
            report.files.setdefault("predictions", []).extend(
                {"recording": result.test, view.variant: variant}
                | dict(zip(result.by_trial, values, strict=True))
                for values in zip(*result.by_trial.values(), strict=True)
            )
        header = ["Tested on", view.variant.capitalize(), *(each for each, _, _ in view.columns)]
        report.tables.append(Table("Validation", header, rows))
        report.charts += view.charts(results)

    def _estimate(
        self, monitor: LearnedMonitor[Any], recordings: Sequence[Recording], progress: Progress
    ) -> Report:
        report = Report(self.view.title, monitor.settings, {"recordings": []})
        for recording in recordings:
            outputs, outages = run_over(monitor, recording, progress)
            if not outputs:
                raise too_little_signal(monitor, recording, "an estimate")
            name = name_of(recording.name, recording.simulated)
            lost, loss = bad_signal(monitor)
            loss = outages.sentence() + loss
            tone: Any = "warning" if loss else "plain"
            report.verdicts.append(Verdict(name, self.view.summary(outputs) + loss, tone))
            report.charts.append(Chart(partial(self.view.draw_estimates, outputs), name, 2.6))
            report.add_rows("estimates", recording.name, outputs)
            entry = {"recording": recording.name, "simulated": recording.simulated}
            entry |= outages.summary()
            report.document["recordings"].append(
                entry | {"bad_signal": lost, "estimates": [o._asdict() for o in outputs]}
            )
        report.document["settings"] = monitor.settings
        return report
