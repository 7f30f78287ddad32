"""The result of `atp effect`: each person's and the group's, as tables, figures and words."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from atp import __version__
from atp.core.errors import InputError, listed
from atp.core.withholding import AFTER_SECONDS
from atp.evaluation.effect import risks
from atp.evaluation.effect.alarms import EARLY_SECONDS
from atp.evaluation.effect.risks import OUTCOMES, Effect, effect_of, group_effect
from atp.evaluation.effect.sessions import WarnedSession
from atp.evaluation.reports import page
from atp.evaluation.reports.page import Chart, ChartData, Section, Table, Verdict, figure
from atp.io.output import write_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = (
    *("Person", "Delivered", "Withheld", "Risk if\ndelivered", "Risk if\nwithheld", "Difference"),
    *("95% interval", "p", "Length (s) if\ndelivered", "Length (s) if\nwithheld"),
)


class ArmComparison:
    """One target's effect in each person, and in the `group` if there is one."""

    def __init__(self, target: str, sessions: Sequence[WarnedSession], seed: int) -> None:
        own: dict[str, list[risks.Draws]] = {}
        for session in sessions:
            for draws in (each for each in session.draws if each.target == target):
                own.setdefault(session.person, []).append(draws)
        if len(times := sorted({each.follow_up for some in own.values() for each in some})) > 1:
            raise InputError(
                f"For {target}, the sessions would be followed for different times, from "
                f"{times[0]:g} to {times[-1]:g} s. Choose one with --follow-up."
            )
        self.target, self.follow_up = target, times[0]
        self.outcome = OUTCOMES[target][0].format(self.follow_up)
        self.people = {person: effect_of(draws, seed) for person, draws in own.items()}
        self.group = group_effect(self.people, seed)

    def verdicts(self) -> list[Verdict]:
        shown = {"Group": self.group} if self.group else self.people
        return [
            Verdict(f"{name}, {self.target}", each.verdict, "warning" if each.too_few else "plain")
            for name, each in shown.items()
        ]

    def table(self) -> Table:
        title = f"{self.target}: the risk that {self.outcome}; mean {_lengths(self.target)}"
        rows = [_row(name, each) for name, each in self.people.items()]
        return Table(title, _HEADER, rows, _row("Group", self.group) if self.group else ())

    def chart(self) -> list[Chart]:
        known = [(name, each) for name, each in self.people.items() if each.interval]
        if not known:
            return []
        caption = (
            f"Left: what followed delivered and withheld warnings. Right: the difference in the "
            f"risk that {self.outcome}, with 95% intervals."
        )
        height = max(3.0, 1.0 + 0.2 * len(known))
        return [Chart(partial(self._draw, known), caption, height, f"effect-{self.target}")]

    def _draw(self, known: Sequence[tuple[str, Effect]], canvas: "Figure") -> ChartData:
        course, forest = canvas.subplots(1, 2)
        effects = [each for _, each in known]
        longest = {"lapse": 3 * self.follow_up, "response": 5.0}.get(
            self.target, self.follow_up + AFTER_SECONDS - EARLY_SECONDS
        )
        seconds = np.linspace(0, longest, 201)
        curves = risks.risk_over_time(effects, seconds)
        arms = ("Delivered", page.BLUE), ("Withheld", page.ORANGE)
        for curve, (arm, colour) in zip(curves, arms, strict=True):
            course.step(seconds, curve, where="post", color=colour, label=arm)
        if self.follow_up:
            course.axvline(self.follow_up, color=page.GREY, lw=0.8, ls="--")
        since = "lane departure" if self.target == "response" else "draw"
        verb = {"start": "begun", "response": "answered"}.get(self.target, "ended")
        course.set(xlabel=f"Time from the {since} (s)", ylabel=f"Share {verb}", ylim=(-0.02, 1.02))
        course.legend()
        rows = [*known, ("Group", self.group)] if self.group else list(known)
        for place, (_, each) in enumerate(rows):
            colour = page.RED if each is self.group else page.INK
            forest.plot(each.interval, (place, place), color=colour)
            forest.plot(each.difference, place, "o", color=colour, ms=4)
        forest.axvline(0, color=page.GREY, lw=0.8)
        forest.set_yticks(range(len(rows)), [page.short(name, 24) for name, _ in rows])
        forest.set(xlabel="Risk if delivered minus risk if withheld", xlim=(-1.03, 1.03))
        forest.set_ylim(len(rows) - 0.5, -0.5)
        return [
            {"seconds": time, "delivered": delivered, "withheld": withheld}
            for time, delivered, withheld in zip(seconds, *curves, strict=True)
        ]


def _lengths(target: str) -> str:
    return "reaction time" if target == "response" else f"length of the {OUTCOMES[target][1]}"


def _row(name: str, effect: Effect) -> list[str]:
    interval = " to ".join(map(figure, effect.interval or ())) or "-"
    p_value = "<0.001" if (effect.p_value or 1) < 0.001 else figure(effect.p_value, 3)
    return [
        name + " (too few)" * effect.too_few,
        *map(str, (effect.warned, effect.withheld)),
        *map(figure, (effect.risk_warned, effect.risk_withheld, effect.difference)),
        *(interval, p_value),
        *map(figure, (effect.length_warned, effect.length_withheld)),
    ]


class EffectReport:
    """`seed` fixes the test of more than one session, which samples other draws."""

    def __init__(self, sessions: Sequence[WarnedSession], seed: int = 0) -> None:
        self._sessions, self._seed = sessions, seed
        present = {draws.target for session in sessions for draws in session.draws}
        self.comparisons = [ArmComparison(t, sessions, seed) for t in OUTCOMES if t in present]

    def verdicts(self) -> list[Verdict]:
        verdicts = [verdict for each in self.comparisons for verdict in each.verdicts()]
        if names := [each.name for each in self._sessions if each.simulated]:
            words = f"{listed(names, 4)}: this says nothing of how real people respond."
            verdicts.append(Verdict("Simulated", words, "warning"))
        return verdicts

    def document(self) -> dict[str, Any]:
        return {
            "results": [
                {"person": person, **effect.to_dict()}
                for each in self.comparisons
                for person, effect in each.people.items()
            ],
            "group": [each.group.to_dict() for each in self.comparisons if each.group],
            "sessions": [
                {name: value for name, value in each._asdict().items() if name != "draws"}
                for each in self._sessions
            ],
            "methods": self.methods(),
        }

    def methods(self) -> str:
        people = len({each.person for each in self._sessions})
        shares = sorted({each.withhold for each in self._sessions if each.withhold is not None})
        targets = {each.target for each in self.comparisons}
        sentences = [
            f"We analysed {_counted(len(self._sessions), 'session', 'sessions')} of "
            f"{_counted(people, 'person', 'people')} with ATP {__version__}."
        ]
        if count := sum(each.simulated for each in self._sessions):
            sentences.append(f"Of the sessions, {_counted(count, 'was', 'were')} simulated.")
        if any(shares):
            sentences.append(
                f"Warnings were withheld at random, with probability "
                f"{' or '.join(f'{share:g}' for share in shares)}."
            )
        if targets & {"start", "end"}:
            sentences.append(
                "One draw was made for each run of a target's alarms, at its first alarm. A run "
                f"ended after {AFTER_SECONDS:g} s more than the horizon without an alarm."
            )
        if "lapse" in targets:
            sentences.append("One draw was made for each lapse, at its start.")
        sentences.append(
            "The outcome of a draw was whether "
            + ", or whether ".join(f"{each.outcome} ({each.target})" for each in self.comparisons)
            + ". Draws too near the end of a session to be followed were left out."
        )
        if "response" in targets:
            sentences.append("A slow response took at least twice the first five minutes' mean.")
        sentences.append(
            "We report the risk after delivered warnings minus that after withheld ones, with "
            "Newcombe's 95% score interval, and a two-sided randomisation test that keeps each "
            "session's numbers of warnings and events."
        )
        if len(self._sessions) > 1:
            sentences.append(
                f"For more than one session, the test used {risks.REDRAWS:,} redraws (seed "
                f"{self._seed})."
            )
        if len(self._sessions) > people:
            sentences.append("A person's sessions were combined with Mantel-Haenszel weights.")
        if any(each.group for each in self.comparisons):
            sentences.append(
                "In the group each person weighed the same. Its interval is Student's over people, "
                "widened to the score interval of the same mean where that reached further."
            )
        if "start" in targets:
            sentences.append(
                "The lengths of the episodes that still came are descriptive, since a warning "
                "also affects which episodes come."
            )
        return " ".join(sentences)

    def write(self, folder: Path) -> None:
        write_json(folder, self.document())
        sections = [
            Section(each.target, [*each.chart(), each.table()]) for each in self.comparisons
        ]
        sections.append(Section("Methods", [self.methods()]))
        page.write_page(folder / "report.html", "What the warnings did", self.verdicts(), sections)


def _counted(count: int, one: str, many: str) -> str:
    return f"{count} {one if count == 1 else many}"
