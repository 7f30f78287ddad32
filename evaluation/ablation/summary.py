"""Each variant's figures over people, its paired difference from a reference, and the answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from atp.core.blocks import LEAD, WAITING
from atp.evaluation.ablation.questions import Case
from atp.evaluation.group import FEWEST_PEOPLE, ConfidenceInterval, group_of, people_in_words
from atp.evaluation.measures import detail_of
from atp.evaluation.result import Result
from atp.evaluation.statistics.paired import by_person, estimate, mean_of
from atp.evaluation.statistics.verdict import FEWEST_EVENTS

_RESAMPLES = 2000
# Less calibration is called enough if it loses no more accuracy than this.
_CLOSE = 0.02
_SCORES = ("sensitivity", "specificity", "accuracy", "lead_mean", "lead_std", "events")


@dataclass(frozen=True)
class VariantSummary:
    """One variant and target. Figures are means over people, each the mean of their recordings.

    `difference` is its accuracy less that of `reference`, on the recordings that both have. The
    95% `interval` of that is `paired_across` "people", or "spans" if there is one person.
    """

    target: str
    variant: str
    values: dict[str, Any]
    recordings: int
    people: int
    finding: str
    training: dict[str, float | None]
    test: dict[str, float | None]
    matched_auc: float | None
    clock_accuracy: float | None
    reference: str
    difference: float | None
    interval: ConfidenceInterval
    paired_across: str

    @property
    def accuracy(self) -> float:
        """For ranking, so that one with none comes last."""
        return -1.0 if self.test["accuracy"] is None else self.test["accuracy"]

    @property
    def is_reference(self) -> bool:
        return self.variant == self.reference


def summaries_of(results: Mapping[Case, Sequence[Result]], seed: int) -> list[VariantSummary]:
    """From one target's results. If no case is the reference, the most accurate is."""
    most = max(map(len, results.values()))
    best = max(results, key=lambda c: (len(results[c]) == most, _mean(results[c], "accuracy") or 0))
    reference = next((case for case in results if case.is_reference), best)
    return [
        VariantSummary(
            own[0].target,
            case.name,
            case.values,
            len(own),
            len({each.person for each in own}),
            _finding(own),
            {name: _mean(own, f"training.{name}") for name in _SCORES},
            {name: _mean(own, name) for name in _SCORES},
            _mean(own, "matched_auc"),
            _mean(own, "clock_accuracy"),
            reference.name,
            *paired(own, results[reference], seed),
        )
        for case, own in results.items()
    ]


def _mean(results: Sequence[Result], name: str) -> float | None:
    return mean_of(by_person((each.person, attrgetter(name)(each)) for each in results).values())


def _finding(results: Sequence[Result]) -> str:
    """The group's; or with too few people for that, the one that they all have."""
    if len(results) == 1:
        return results[0].finding
    group = group_of(results)
    own = {each.finding for each in group.by_person}
    return own.pop() if len(group.by_person) < FEWEST_PEOPLE and len(own) == 1 else group.finding


def paired(
    ours: Sequence[Result], theirs: Sequence[Result], seed: int
) -> tuple[float | None, ConfidenceInterval, str]:
    """The mean difference in accuracy, its 95% interval, and what that is taken across."""
    other = {each.recording: each for each in theirs if each.accuracy is not None}
    pairs = [
        (r, other[r.recording]) for r in ours if r.accuracy is not None and r.recording in other
    ]
    people = by_person((a.person, (a.accuracy or 0) - (b.accuracy or 0)) for a, b in pairs)
    mean, interval, _ = estimate(people.values())
    if len(people) != 1:
        return mean, interval, "people"
    if sum(first.events for first, _ in pairs) < FEWEST_EVENTS:
        return mean, None, "spans"  # Resampling so few would give an interval of almost no width.
    random, draws = np.random.default_rng(seed), np.zeros(_RESAMPLES)
    for first, second in pairs:
        totals = np.array([_by_span(first), _by_span(second)])
        # The Bayesian bootstrap, with the same weights on the spans of both.
        drawn = [totals @ random.exponential(size=(totals.shape[2], 100)) for _ in draws[::100]]
        hits, events, waiting, quiet = np.concatenate(drawn, axis=2).swapaxes(0, 1)
        draws += np.subtract(*(hits / events - waiting / quiet)) / 2 / len(pairs)
    low, high = np.quantile(draws, (0.025, 0.975)).tolist()
    return mean, (low, high), "spans"


def _by_span(result: Result) -> list[np.ndarray]:
    """Each span's hits, events, false waiting and non-event time."""
    detail = detail_of(result)
    blocks, weights = detail.blocks.weighted(detail.blocks.weights)
    counted = blocks.tally(detail.trace.times[detail.trace.alarms])
    columns = counted[LEAD] > 0, blocks.has_event, counted[WAITING], blocks.quiet
    return [np.bincount(blocks.span, weights * each, len(detail.spans)) for each in columns]


def answer(ablation: str, rows: Sequence[VariantSummary], has_signals: bool) -> str:
    """What one target's rows say. Those that lack some recordings have no part in it."""
    most = max(each.recordings for each in rows)
    whole = [each for each in rows if each.recordings == most and each.accuracy >= 0]
    reference = next((each for each in whole if each.is_reference), None)
    if reference is None:
        return "Nothing could be scored." if not whole else _among(whole)
    if len(whole) == 1:
        return (
            f'Only "{reference.variant}" has a result for every recording, with an accuracy of '
            f"{reference.accuracy:.2f}. So there is nothing to compare."
        )
    sentences = [_ANSWERS.get(ablation, _sets)(whole, reference)]
    if reference.finding == "too_few":
        sentences.append("There are too few events or people to tell whether there is a precursor.")
    elif reference.finding != "precursor" and ablation != "lead":
        sentences.append(
            f'For "{reference.variant}" the finding is {_named(reference)}, so these differences '
            "may have nothing to do with a precursor."
        )
    if has_signals:
        sentences.append(
            "The other signals are in every variant, and add to its accuracy and matched AUC. "
            "Only the finding is about the EEG alone."
        )
    across = people_in_words(reference.people)
    across = "the spans of one person" if reference.paired_across == "spans" else across
    if any(each.interval for each in whole):
        sentences.append(
            f"Intervals are 95%, paired across {across}, and not corrected for multiple tests."
        )
    return " ".join(sentences)


def _among(rows: Sequence[VariantSummary]) -> str:
    best = max(rows, key=attrgetter("accuracy"))
    return f'The reference lacks some recordings. Of the rest, "{best.variant}" is most accurate.'


def _named(row: VariantSummary) -> str:
    return '"' + row.finding.replace("_", " ") + '"'


def change_in_words(row: VariantSummary) -> str:
    if row.difference is None:
        return "-"
    within = " ({:+z.2f} to {:+z.2f})".format(*row.interval) if row.interval else ""
    return f"{row.difference:+z.2f}{within}"


def _scored(row: VariantSummary) -> str:
    if row.is_reference:
        return f"{row.accuracy:.2f}"
    return f"{row.accuracy:.2f}, a change of {change_in_words(row)}"


def _lead(rows: Sequence[VariantSummary], reference: VariantSummary) -> str:
    # Stopping at the first that fails keeps the chance of a false claim to that of one test.
    held = next((at for at, row in enumerate(rows) if row.finding != "precursor"), len(rows))
    if rows[0].finding == "too_few":
        return f"At a lead of {rows[0].variant}, accuracy is {rows[0].accuracy:.2f}."
    if not held:
        return (
            f"No precursor is shown even at a lead of {rows[0].variant}: the finding is "
            f"{_named(rows[0])}, with an accuracy of {rows[0].accuracy:.2f}."
        )
    last = rows[held - 1]
    said = f"A precursor holds with alarms {last.variant} or more ahead: accuracy {_scored(last)}."
    if last.clock_accuracy is not None:
        said += f" At that lead, a clock with no EEG has {last.clock_accuracy:.2f}."
    if held == len(rows):
        return f"{said} That is the longest lead with a result for every recording."
    return f"{said} At {rows[held].variant} the finding is {_named(rows[held])}."


def _sets(rows: Sequence[VariantSummary], reference: VariantSummary) -> str:
    sentences = [f'Accuracy is {reference.accuracy:.2f} for "{reference.variant}".']
    without = [each for each in rows if each.variant.startswith("without ")]
    alone = [each for each in rows if each not in without and not each.is_reference]
    if alone:
        best = max(alone, key=attrgetter("accuracy"))
        sentences.append(f'For "{best.variant}" it is {_scored(best)}.')
        if len(alone) > 1:
            sentences.append(f"That is the best of {len(alone)}, so it is too optimistic.")
    few = [each for each in alone if 0 < len(each.values.get("channels", ())) <= 4]
    if few and (small := max(few, key=attrgetter("accuracy"))) is not best:
        sentences.append(
            f'The best of four electrodes or fewer, "{small.variant}", has {_scored(small)}.'
        )
    if without:
        worst = min(without, key=attrgetter("accuracy"))
        if worst.interval and worst.interval[1] < 0:
            sentences.append(f"It falls most {worst.variant}: to {_scored(worst)}.")
        else:
            sentences.append(f"The lowest with one left out ({worst.variant}) is {_scored(worst)}.")
    return " ".join(sentences)


def _calibration(rows: Sequence[VariantSummary], reference: VariantSummary) -> str:
    sentences = [f"Accuracy is {reference.accuracy:.2f} with all of a person's own training data."]
    for with_others, how in ((False, "Alone"), (True, "After a fit on other people")):
        own = [each for each in rows if each.values["with_others"] == with_others]
        short = [at for at, each in enumerate(own) if each.accuracy < reference.accuracy - _CLOSE]
        enough = own[short[-1] + 1 if short else 0 :]
        if enough and not enough[0].is_reference:
            row = enough[0]
            events = f" (about {events_fitted(row):.0f} events that count)" * bool(
                events_fitted(row)
            )
            sentences.append(
                f"{how}, it stays within {_CLOSE} of that from {row.variant.partition(',')[0]} "
                f"on{events}: {_scored(row)}."
            )
        elif own:
            sentences.append(
                f"{how}, no {'smaller ' * bool(enough)}amount that was tried works for every "
                f"recording and stays within {_CLOSE} of that."
            )
    return " ".join(sentences)


def events_fitted(row: VariantSummary) -> float:
    """Of the person's own. With none, the training figures are those of other people."""
    has_none = row.values.get("minutes") == 0 or row.values.get("events") == 0
    return 0.0 if has_none else row.training["events"] or 0.0


def _grid(rows: Sequence[VariantSummary], reference: VariantSummary) -> str:
    return (
        f"The best of {len(rows)} cells is {reference.variant}, with a test accuracy of "
        f"{reference.accuracy:.2f}; the lowest has {min(each.accuracy for each in rows):.2f}. The "
        "best is too optimistic, since it was chosen by its test figure. For a figure to quote, "
        "use `atp tune`."
    )


_ANSWERS: dict[str, Callable[[Sequence[VariantSummary], VariantSummary], str]] = {
    "lead": _lead,
    "calibration": _calibration,
    "grid": _grid,
}
