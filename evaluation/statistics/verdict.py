"""The sentences of a verdict that follow its finding."""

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
        return "No non-event time to score, so the alarms cannot be judged."
    if p_value is None or events < FEWEST_EVENTS:
        return (
            f"Too few events to tell from chance ({events}; at least {FEWEST_EVENTS} are needed)."
        )
    finding = "Better" if significant(p_value) else "Not better"
    return f"{finding} than chance ({p_in_words(p_value)})."


def about_alarms(p_value: float, matched_p: float | None) -> str:
    """Beating chance means little unless the matched test is passed."""
    if significant(p_value) and not significant(matched_p):
        return f"The alarms are not random ({p_in_words(p_value)}), but a clock may explain that."
    finding = "better" if significant(p_value) else "not better"
    return f"The alarms are {finding} than chance ({p_in_words(p_value)})."


def against_clock(accuracy: float, clock: float) -> str:
    """Figures alone: the two may know different things, so neither's lead is a finding."""
    return f"Their accuracy is {accuracy:.2f}, and that of a clock with no EEG is {clock:.2f}."


def outages_in_words(seconds: Mapping[str, float]) -> str:
    return listed([f"{name[:24]} ({out:.0f} s)" for name, out in seconds.items()], 6)


def losses_in_words(time: float, events: int, channels: Mapping[str, float]) -> list[str]:
    sentences = []
    if time:
        hidden = f", and {events} event{'s' * (events > 1)}, counted as missed" * (events > 0)
        sentences.append(
            f"Bad signal cost {time:.1f} s without decisions, with the wait for clean windows "
            f"after it{hidden}."
        )
    if channels:
        sentences.append(f"Channels lost for a time: {outages_in_words(channels)}.")
    return sentences
