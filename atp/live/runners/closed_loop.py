"""What a predictor's live session states of its warnings, and the seed of its draws."""

import secrets
from collections.abc import Mapping, Sequence
from typing import Any

from atp.core.errors import notice
from atp.engine.options import Options


def stated(options: Options, session: Mapping[str, Any]) -> dict[str, Any]:
    """For the log, whose reader has no model to ask. `session` overrides the model's `options`."""
    own = {"withhold": options.shared.withhold, "seed": options.shared.seed, "label": options.label}
    horizons = {target: {"horizon": each.horizon} for target, each in options.targets.items()}
    return {name: session.get(name, value) for name, value in own.items()} | horizons


def fresh_seed(settings: Mapping[str, Any]) -> dict[str, int]:
    """If a closed loop was given none: people who shared a seed would share their draws."""
    is_needed = settings["withhold"] is not None and settings["seed"] is None
    return {"seed": secrets.randbits(32)} if is_needed else {}


def tell_risk(settings: Mapping[str, Any], actions: Sequence[object]) -> None:
    """For a predictor without `withhold` whose actions sound, or are plug-ins and so may speak."""
    heard = [each for each in actions if isinstance(each, str) and each not in ("print", "lsl")]
    if heard and settings.get("withhold", 0) is None:
        notice(
            f"The action {heard[0]} may reach the person. A warning that they heed prevents its "
            "event, and is then learned and scored as a false alarm, so prediction can collapse. "
            "Give --withhold 0.3 to go on learning, or --withhold 0 to stop learning."
        )
