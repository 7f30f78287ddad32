"""Results as tables and sentences, the same in the terminal, on the page and in a notebook."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from atp.core.blocks import Scores
from atp.core.errors import listed
from atp.evaluation.group import FEWEST_PEOPLE, Corrected, Group, group_answer, people_in_words
from atp.evaluation.measures import Measures, answer_of, gain_of
from atp.evaluation.reports.page import Table, Tone, Verdict, figure
from atp.evaluation.statistics.chance import SURROGATES
from atp.evaluation.statistics.finding import HEADLINES, headline
from atp.evaluation.statistics.gain import gain_in_words
from atp.evaluation.statistics.paired import by_person, mean_of
from atp.evaluation.statistics.verdict import p_in_words, significant

NO_IMPORTANCES = (
    "The scorer gives no feature importances, so ATP cannot say which features or channels "
    "it relies on."
)

TONES: dict[str, Tone] = {"precursor": "good", "state": "partial", "suspect": "bad"}

# Heading, the value, and its decimal places.
_Column = tuple[str, Callable[[Measures], float | None], int]


def milliseconds(seconds: float | None) -> float | None:
    return None if seconds is None else 1000 * seconds


_ACCURACY: list[_Column] = [
    ("Train\nsens.", lambda result: result.training.sensitivity, 2),
    ("Train\nspec.", lambda result: result.training.specificity, 2),
    ("Test\nevents", lambda result: result.events, 0),
    ("Test\nsens.", lambda result: result.sensitivity, 2),
    ("Test\nspec.", lambda result: result.specificity, 2),
    ("Test\nacc.", lambda result: result.accuracy, 2),
    ("95%\nlow", lambda result: (result.accuracy_interval or [None])[0], 2),
    ("95%\nhigh", lambda result: (result.accuracy_interval or [None])[-1], 2),
    ("Clock\nacc.", lambda result: result.clock_accuracy, 2),
]
_EVIDENCE: list[_Column] = [
    ("Matched\nAUC", lambda result: result.matched_auc, 2),
    ("Rise\nAUC", lambda result: result.rise_auc, 2),
    ("Mark\nlag ms", lambda result: milliseconds(result.mark_lag), 0),
    ("Recent-rate\nAUC", lambda result: result.recent_rate_auc, 2),
    ("Recent-rate\nacc.", lambda result: result.recent_rate_accuracy, 2),
    ("Brier\nskill", lambda result: result.brier_skill, 3),
    ("Whole-span\nspec.", lambda result: result.whole_span_specificity, 2),
]
_ALARMS: list[_Column] = [
    ("Train\nlead ms", lambda result: milliseconds(result.training.lead_mean), 0),
    ("Test\nlead ms", lambda result: milliseconds(result.lead_mean), 0),
    ("Lead\nSD ms", lambda result: milliseconds(result.lead_std), 0),
    ("False alarms a\nnon-event hour", lambda result: result.false_alarms_per_hour, 0),
    ("Non-event\nminutes", lambda result: result.non_event_time / 60, 1),
    ("Time in\nwarning", lambda result: result.time_in_warning, 2),
]
_SIGNALS: list[_Column] = [
    ("Signals'\nAUC", lambda result: result.signals_auc, 2),
    ("EEG's\nAUC", lambda result: result.eeg_auc, 2),
    ("Gain\nfrom EEG", lambda result: result.eeg_gain, 2),
    ("95%\nlow", lambda result: (result.eeg_gain_interval or [None])[0], 2),
    ("95%\nhigh", lambda result: (result.eeg_gain_interval or [None])[-1], 2),
]


def name_of(recording: str, simulated: bool) -> str:
    return recording + " (simulated)" * (simulated and "simulated" not in recording)


def result_tables(results: Sequence[Measures]) -> list[Table]:
    """One target's figures: a row for each recording, and the means over people."""
    first = results[0]
    title = f"{first.target}: preset {first.settings['preset']}"
    if len({(result.horizon, result.min_span, result.min_lead) for result in results}) == 1:
        title += f", horizon {first.horizon:g} s, minimum span {first.min_span:g} s"
        title += f", minimum lead {first.min_lead:g} s" * (first.min_lead > 0)
    titled = ((title, _ACCURACY), ("", _EVIDENCE), ("", _ALARMS))
    signals = [("", _SIGNALS)] * any(each.signals_auc is not None for each in results)
    return [_table(heading, columns, results) for heading, columns in (*titled, *signals)]


def _table(title: str, columns: Sequence[_Column], results: Sequence[Measures]) -> Table:
    rows = [
        [name_of(each.recording, each.simulated)]
        + [figure(value(each), digits) for _, value, digits in columns]
        for each in results
    ]

    def mean(value: Callable[[Measures], float | None]) -> float | None:
        return mean_of(by_person((each.person, value(each)) for each in results).values())

    # A mean of interval ends is not an interval.
    means = ["" if "95%" in name else figure(mean(value), n) for name, value, n in columns]
    shared = len({each.person for each in results}) < len(results)
    footer = ["Mean of people" if shared else "Mean", *means] if len(results) > 1 else ()
    return Table(title, ["Recording", *(name for name, _, _ in columns)], rows, footer)


def findings_table(group: Group) -> Table:
    """A short row for each person."""
    rows = [
        [
            each.person,
            each.finding.replace("_", " "),
            f"{each.predicted} of {each.events}",
            figure(each.lead_mean),
            figure(each.false_alarms_per_hour, 0),
        ]
        for each in group.by_person
    ]
    header = ["Person", "Finding", "Caught", "Ahead (s)", "False alarms an hour"]
    return Table("", header, rows, tones=[TONES.get(p.finding, "plain") for p in group.by_person])


def people_table(group: Group) -> Table:
    names = ("accuracy", "clock_accuracy", "matched_auc", "rise_auc")
    rows = [
        [each.person, str(each.recordings), str(each.events)]
        + [figure(getattr(each, name)) for name in names]
        for each in group.by_person
    ]
    header = ["Person", "Recordings", "Test\nevents", "Test\nacc.", "Clock\nacc.", "Matched\nAUC"]
    header.append("Rise\nAUC")
    footer = ["Mean", "", "", *(figure(getattr(group, name)) for name in names)]
    return Table(f"{group.target}: each person", header, rows, footer)


def tests_table(group: Group) -> Table:
    tests = (
        ("Matched AUC, above 0.5", group.matched_auc, group.matched_interval, group.matched_p),
        ("Rise AUC, above 0.5", group.rise_auc, group.rise_interval, group.rise_p),
        ("Accuracy, above chance", group.accuracy, group.accuracy_interval, group.p_value),
        (
            "Accuracy minus the clock",
            group.advantage,
            group.advantage_interval,
            group.advantage_p,
        ),
    )
    rows = [
        [name, figure(mean), interval_in_words(interval), p_cell(p_value)]
        for name, mean, interval, p_value in tests
    ]
    header = ["Measure", "Mean", "95% interval", "p"]
    return Table(
        f"{group.target}: t-tests across people, two-sided against the clock", header, rows
    )


def corrections_table(group: Group, results: Sequence[Measures]) -> Table:
    rows = [
        [name_of(raw.recording, raw.simulated)]
        + [p_cell(getattr(each, name)) for name in ("matched_p", "p_value") for each in (raw, held)]
        for raw, held in zip(results, group.corrected, strict=True)
    ]
    header = ["Recording", "Matched p", "Corrected", "Chance p", "Corrected"]
    title = f"{group.target}: each recording's tests, and Holm's correction"
    tested = sum(each.p_value is not None for each in group.corrected)
    if not significant(lowest := tested / (SURROGATES + 1)):
        title += (
            f" (with so many recordings, no corrected chance p can be under {min(lowest, 1):.2f})"
        )
    return Table(title, header, rows)


def interval_in_words(interval: tuple[float, float] | None) -> str:
    return " to ".join(map(figure, interval or [None]))


def p_cell(p_value: float | None) -> str:
    return "-" if p_value is None else p_in_words(p_value).lstrip("p =")


def with_correction(result: Measures, corrected: Corrected | None) -> str:
    """A recording's verdict, and what is left of it as one of many."""
    if corrected is None or corrected.matched_p is None or not significant(result.matched_p):
        return result.verdict
    fate = "holds" if significant(corrected.matched_p) else "does not hold"
    return (
        f"{result.verdict} Corrected for the number of recordings, the matched test {fate} "
        f"({p_in_words(corrected.matched_p)})."
    )


def caught(scores: Scores | Group, predicted: int, events: int) -> list[str]:
    """What the alarms achieved, and at what cost. A group's rates are means over people."""
    if not events:
        return []
    # Random alarms catch the share of events that they spend of the time in false waiting.
    chance = "" if scores.specificity is None else f"; {1 - scores.specificity:.0%} by chance"
    text = f"Caught {predicted} of {events} events ({predicted / events:.0%}{chance})"
    if scores.lead_mean is not None:
        text += f", a mean {scores.lead_mean:.2g} s ahead"
    if scores.false_alarms_per_hour is not None:
        text += f", at {scores.false_alarms_per_hour:,.0f} false alarms an hour of non-event time"
    return [f"{text}."]


def _remarks_on(figures: Measures | Group) -> list[str]:
    """Why catches may be no evidence, what was caught of each label, and what the EEG adds."""
    is_unshown = figures.finding == "none" and figures.signals_auc is None
    luck = "The timing of the events, or luck, could give as much." * is_unshown
    each = [
        f"{name[:24]} {n['predicted']} of {n['events']}" for name, n in figures.by_label.items()
    ]
    labels = f"By label: {listed(each, 8)}." * (len(each) > 1)
    return list(filter(None, (luck, labels, gain_in_words(gain_of(figures)))))


def _answer(subject: str, finding: str, said: Sequence[str], figures: Sequence[str]) -> Verdict:
    """Where the finding is suspect, its cause comes before figures that cannot be trusted."""
    first, *rest = said
    details = [*figures, *rest]
    if finding == "suspect":
        details = [
            *rest,
            *(each.replace("Caught", "Not to be trusted: caught") for each in figures),
        ]
    return Verdict(subject, first, TONES.get(finding, "plain"), details or ["Nothing was scored."])


def verdict_of(result: Measures) -> Verdict:
    subject = f"The {result.target} of each event, in {name_of(result.recording, result.simulated)}"
    figures = caught(result, result.predicted, result.events)
    if result.lost_events:
        figures.append(f"Bad signal hid {result.lost_events} of them, which count as missed.")
    return _answer(subject, result.finding, answer_of(result), figures + _remarks_on(result))


def group_verdict(group: Group, simulated: bool = False) -> Verdict:
    people, said, finding = group.by_person, group_answer(group), group.finding
    subject = f"The {group.target} of each event, in {people_in_words(len(people))}"
    counts = (sum(getattr(each, name) for each in people) for name in ("predicted", "events"))
    figures = caught(group, *counts) + _remarks_on(group)
    if group.people < FEWEST_PEOPLE and len({each.finding for each in people}) == 1:
        # Their own finding says more than that they are few.
        finding, leads = people[0].finding, [each.precursor_lead or 0 for each in people]
        said = [headline(finding, min(leads)), *said[1:], said[0]]
    elif group.people < FEWEST_PEOPLE and group.accuracy is not None:
        each_own = Counter(each.finding.replace("_", " ") for each in people)
        tally = ", ".join(f"{name} in {count}" for name, count in each_own.items())
        said = [f"The people differ: {tally}.", *said[1:], said[0]]
    if finding != "state" and (some := [each.person for each in people if each.finding == "state"]):
        said = [*said, f"For {listed(some)}: {HEADLINES['state']}"]
    return _answer(subject + " (simulated)" * simulated, finding, said, figures)


def cautions(warnings: Iterable[str], simulated: bool) -> list[Verdict]:
    note = "These figures come from simulated EEG, and say nothing about real drivers."
    said = [Verdict("Simulated", note, "warning")] * simulated
    return said + [Verdict("Warning", warning, "warning") for warning in dict.fromkeys(warnings)]
