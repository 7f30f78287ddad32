"""A methods paragraph for a paper, filled in from what a study really did."""

from collections import Counter
from collections.abc import Iterable, Sequence

from atp import __version__
from atp.core.errors import listed
from atp.evaluation.group import FEWEST_PEOPLE, by_target, people_in_words
from atp.evaluation.measures import Measures, detail_of
from atp.evaluation.statistics.chance import SURROGATES
from atp.evaluation.studies.folds import fold_of, same_session
from atp.evaluation.studies.plan import Failure, Plan, StudyInputs
from atp.evaluation.studies.repeat import spelt_out
from atp.io.read_options import ReadOptions, offset_seconds

_SCORERS = {
    "default": "a shrunk linear model",
    "paper": "the table of feature clusters of Wang, Zhang, Wu, Darvas and Chaovalitwongse",
}


def methods(
    plan: Plan,
    inputs: StudyInputs,
    results: Sequence[Measures],
    failures: Sequence[Failure],
    tuning: str = "",
) -> str:
    """`tuning` is a sentence on how the settings were chosen, if they were."""
    targets = by_target(results)
    sentences = [
        _data(results, failures),
        _detection(plan),
        _shift(plan),
        *(_target(target, each) for target, each in targets.items()),
        tuning,
        _protocol(plan, inputs, results),
        _doubts(results),
        "Accuracy is the mean of sensitivity (the share of events predicted) and specificity (the "
        "share of non-event time not spent waiting on a false alarm).",
        _losses(results),
        f"Chance was estimated from {SURROGATES} random shifts of the alarms (seed {plan.seed}). "
        "To set aside what timing alone explains, each event's mean score was ranked among those "
        "of longer spans at the same time since the last event (matched AUC, one-sided test).",
        "The same test on the score's rise from 3 to 8 horizons earlier set slow states aside.",
        _checks(results),
        "Two baselines with no EEG, the time since the last event with and without the recent rate "
        "of events, followed the same threshold rule."
        * any(each.clock_accuracy is not None for each in results),
        _group(results),
    ]
    return " ".join(filter(None, sentences))


def training_in_words(plan: Plan, inputs: StudyInputs) -> str:
    """Each test's training data, or nothing if a given model was tested as it was."""
    if plan.splits:
        return f"the first {100 * plan.train_fraction:g}% of it"
    if len(inputs.train) > 1:
        return f"{len(inputs.train)} other recordings"
    if plan.protocol == "split":
        return inputs.train[0].name if inputs.train else ""
    if plan.protocol == "other-sessions":
        folds = {each: fold_of(each, plan.protocol, (), inputs.tests).base for each in inputs.tests}
        runs = [same_session(base[0], test) for test, base in folds.items() if base]
        if all(runs):
            return "the other runs of the same session"
        return "the same person's other sessions" + " (or runs, if they had only one)" * any(runs)
    counts = Counter(each.person for each in inputs.tests).values()
    others = ["the other people's recordings"] * (len(counts) > 1)
    own = "the same person's other recordings" + " (if any)" * (min(counts) == 1)
    return " and then ".join(others + [own] * (plan.protocol == "all-others" and max(counts) > 1))


def _range(values: Iterable[float], form: str = "g") -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(format(each, form) for each in (ordered[0], ordered[-1])))


def _counted(counts: Iterable[int], noun: str) -> str:
    amount = _range(counts, "d")
    return f"{amount} {noun}{'s' * (amount != '1')}"


def _data(results: Sequence[Measures], failures: Sequence[Failure]) -> str:
    recordings = list({each.recording: each for each in results}.values())
    details = list(map(detail_of, recordings))
    simulated = sum(each.simulated for each in recordings)
    count = f"{len(recordings)}{' simulated' * (simulated == len(recordings))} recording"
    if len(recordings) > 1:
        count += f"s of {people_in_words(len({each.person for each in recordings}))}"
    count += f", {simulated} of them simulated" * (0 < simulated < len(recordings))
    settings = results[0].settings
    text = (
        f"We analysed {count} ({_range((d.duration / 60 for d in details), '.0f')} min, "
        f"{_counted((len(d.channels) for d in details), 'EEG channel')}, "
        f"{_range(d.sfreq for d in details)} Hz) with ATP {__version__}, preset "
        f"{settings['preset']}."
    )
    if reference := settings.get("reference"):
        names = reference if isinstance(reference, str) else ", ".join(reference)
        text += f" The EEG was re-referenced to {'the ' * (names == 'average')}{names}."
    if settings.get("regress_eog"):
        text += " The EOG was regressed out of the EEG, causally."
    if (signals := settings.get("signals")) and settings.get("features_from") != "eeg":
        text += f" Features came from {', '.join(signals)}"
        text += (
            " alone, and not from the EEG."
            if settings.get("features_from")
            else " as well as the EEG. The predictor was also fitted on each source alone, and the "
            "finding is that of the EEG alone."
        )
    return text + f" We left out {len(failures)} more that gave no result." * bool(failures)


def _target(target: str, results: Sequence[Measures]) -> str:
    tables = [each.settings[target] for each in results]
    labels = list(dict.fromkeys(each.settings["label"] for each in results))
    events = "all events" if labels == ["*"] else f"events labelled {listed(labels)}"
    first, preset = tables[0], results[0].settings["preset"]
    scorer = f"the scorer {spelt_out(first['scorer'])}" if "scorer" in first else _SCORERS[preset]
    steps = (table.get("trend_step", table["step"]) for table in tables)
    frozen = all(detail_of(each).frozen for each in results)
    threshold, kept = ("a fixed", "was fitted to") if frozen else ("an adaptive", "had")
    scored = _counted((len(detail_of(each).feature_names) for each in results), "causal feature")
    if preset == "raw":
        low, high = (_range(table["band"][edge] for table in tables) for edge in (0, 1))
        window = _range(table["window"] for table in tables)
        scored = f"causally filtered windows ({window} s, from {low} Hz up to {high} Hz)"
    text = (
        f"To predict the {target} of {events}, {scorer} scored {scored}"
        f"{', with the time since the last event,' * any(t['with_clock'] for t in tables)} every "
        f"{_range(steps)} s, and a score above {threshold} threshold raised an alarm."
    )
    for name, words in (
        ("max_false_alarms", "{} false alarms an hour of non-event time"),
        ("max_warning", "a share of {} of the time in warning"),
    ):
        if budgets := [table[name] for table in tables if name in table]:
            text += f" The threshold {kept} a budget of {words.format(_range(budgets))}."
    if rests := [table["refractory"] for table in tables if table["refractory"]]:
        text += f" Each alarm was followed by {_range(rests)} s of silence."
    lead = f", and over {_range(each.min_lead for each in results)} s ahead of it"
    since = "the last episode ended" if target == "start" else "its episode began"
    return text + (
        f" An event counted if it came {_range(each.min_span for each in results)} s or more after "
        f"{since} ({sum(each.events for each in results)} test events), and was "
        f"predicted if an alarm came within the {_range(each.horizon for each in results)} s before"
        f" it{lead * any(each.min_lead for each in results)}."
    )


def _protocol(plan: Plan, inputs: StudyInputs, results: Sequence[Measures]) -> str:
    training = training_in_words(plan, inputs)
    if plan.model is None:
        source = f"a predictor fitted on {training}"
    else:
        source = "a predictor fitted beforehand" + f" and adapted to {training}" * bool(training)
    frozen = all(detail_of(each).frozen for each in results)
    learning = (
        "with no further learning" if frozen else "learning from each event once it had passed"
    )
    part = "the rest" if plan.splits else "all of it"
    return f"For each recording, {source} was run over {part} as if live, {learning}."


def _detection(plan: Plan) -> str:
    channel = plan.reading.get("events_from")
    return f"Events were found automatically in {listed([channel])}." if channel else ""


def _shift(plan: Plan) -> str:
    """With `sync`, an offset is only a hint of where to look."""
    given = None if plan.reading.get("sync") else plan.reading.get("event_offset")
    offset = offset_seconds(ReadOptions(event_offset=given))
    return f"An offset of {offset:.10g} s was added to the events' times." if offset else ""


def _doubts(results: Sequence[Measures]) -> str:
    """The paragraph is pasted into papers without the warnings beside it."""
    details = {each.recording: detail_of(each) for each in results}.values()
    sentences = []
    if filtered := sum(each.prefiltered for each in details):
        sentences.append(
            f"By its header, the signal of {_counted([filtered], 'recording')} had been filtered "
            "before we read it, perhaps not causally."
        )
    if copied := sum(each.trained_on_copy for each in details):
        sentences.append(
            f"For {_counted([copied], 'recording')}, the fit included a copy of the tested signal."
        )
    return " ".join(sentences)


def _checks(results: Sequence[Measures]) -> str:
    suspect = len({each.recording for each in results if each.finding == "suspect"})
    return (
        "We looked for late marks, interpolated signal, artefacts spread by a filter, repeated "
        "signal and bad spans that predict events, and tested again without any that we found."
        + f" The result did not survive this in {_counted([suspect], 'recording')}."
        * bool(suspect)
    )


def _losses(results: Sequence[Measures]) -> str:
    lost = {each.recording: each.lost_time for each in results}
    lacking = len({each.recording for each in results if each.lost_channels})
    hidden = sum(each.lost_events for each in results)
    missed = f", and it hid {_counted([hidden], 'event')}, which we counted as missed"
    text = f"Bad signal allowed no decision for {sum(lost.values()):.0f} s{missed * bool(hidden)}."
    text *= any(lost.values())
    more = f" In {_counted([lacking], 'recording')}, some channels were lost for a time."
    return (text + more * bool(lacking)).strip()


def _group(results: Sequence[Measures]) -> str:
    if len({each.recording for each in results}) == 1:
        return ""
    tests = (
        " Means over people were compared with chance, and with 0.5 for the matched AUC, by "
        "one-sided t-tests, and with the clock by a two-sided paired one. Intervals cover 95%."
    ) * (len({each.person for each in results}) >= FEWEST_PEOPLE)
    return (
        f"Each person was represented by the mean of their recordings.{tests} Tests of single "
        "recordings were corrected by Holm's method."
    )
