"""A result's meaning, in words. It turns on the matched test, which timing alone cannot pass."""

from collections.abc import Mapping

from atp.core.errors import listed

FEWEST_EVENTS = 10
SIGNIFICANCE = 0.05


def significant(p_value: float | None) -> bool:
    return p_value is not None and p_value < SIGNIFICANCE


def p_in_words(p_value: float) -> str:
    if p_value < 0.001:
        return "p < 0.001"
    return f"p = {p_value:.3f}" if p_value < 2 * SIGNIFICANCE else f"p = {p_value:.2f}"


def against_chance(events: int, p_value: float | None) -> str:
    if p_value is None and events:
        return "No non-event time to score, so there is no telling."
    if p_value is None or events < FEWEST_EVENTS:
        return (
            f"Too few events to tell from chance ({events}; at least {FEWEST_EVENTS} are needed)."
        )
    finding = "Better" if significant(p_value) else "Not better"
    return f"{finding} than chance ({p_in_words(p_value)})."


def beyond_the_clock(auc: float | None, matched_p: float | None, p_value: float) -> str:
    """The matched test and then chance, which means little unless the first is passed."""
    if auc is None or matched_p is None:
        first = "Too few spans differ in length to tell the EEG from the clock."
    else:
        figures = f"(matched AUC {auc:.2f}, {p_in_words(matched_p)})"
        lead = "The" if significant(matched_p) else "No evidence that the"
        first = f"{lead} EEG knows more than the clock {figures}."
    if significant(p_value) and not significant(matched_p):
        return f"{first} The alarms are not random ({p_in_words(p_value)}), but timing may be why."
    return f"{first} {against_chance(FEWEST_EVENTS, p_value)}"


def against_clock(accuracy: float, clock: float, is_clear: bool) -> str:
    figures = f"{accuracy:.2f} against its {clock:.2f}"
    if accuracy <= clock:
        return f"The clock does at least as well in accuracy, with no EEG ({figures})."
    if is_clear:
        return f"Better than the clock in accuracy ({figures})."
    return f"In accuracy, the lead over the clock is uncertain ({figures})."


def about_drift(matched_p: float | None, rate_p: float | None, rate_auc: float | None) -> str:
    """Slow drift, such as growing drowsiness, passes the matched test too."""
    if not (significant(matched_p) and significant(rate_p)):
        return ""
    return (
        "Events come in runs, so slow drift may play a part: their recent rate alone has a "
        f"matched AUC of {rate_auc:.2f}."
    )


def outages_in_words(seconds: Mapping[str, float]) -> str:
    return listed([f"{name[:24]} ({out:.0f} s)" for name, out in seconds.items()], 6)
