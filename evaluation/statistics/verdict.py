"""A result's meaning, in words."""

FEWEST_EVENTS = 10
SIGNIFICANCE = 0.05


def against_chance(events: int, p_value: float | None) -> str:
    if p_value is None and events:
        return "No non-event time to score, so there is no telling."
    if p_value is None or events < FEWEST_EVENTS:
        return (
            f"Too few events to tell from chance ({events}; at least {FEWEST_EVENTS} are needed)."
        )
    if p_value < SIGNIFICANCE:
        return f"Better than chance (p = {p_value:.3f})."
    return f"Not better than chance (p = {p_value:.2f})."


def against_clock(events: int, accuracy: float, clock: float, least_advantage: float) -> str:
    figures = f"{accuracy:.2f} against its {clock:.2f}"
    if accuracy <= clock:
        return f"The clock does at least as well, with no EEG ({figures})."
    if least_advantage > 0 and events >= FEWEST_EVENTS:
        return f"Better than the clock ({figures})."
    return f"Not clearly better than the clock ({figures})."
