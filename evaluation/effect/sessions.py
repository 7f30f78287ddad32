"""The draws in session logs, a predictor's or the lapse monitor's, and whose they are."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from atp.core.errors import InputError, existing_file, listed, notice
from atp.core.events.labels import labelled
from atp.core.spans import EPSILON
from atp.evaluation.effect.alarms import draws_of, observed_in
from atp.evaluation.effect.risks import Draws
from atp.evaluation.people import People, people_of
from atp.evaluation.studies.plan import distinct_names
from atp.io.logged_warnings import LoggedWarnings
from atp.io.read import read_recording
from atp.io.session_log import SessionLog, is_session
from atp.settings.checks import number

# The lapse monitor's default `effective_within`, for a log that does not state it.
_LAPSE_SECONDS = 15.0


class WarnedSession(NamedTuple):
    """`withhold` and `seed` are None where the log does not state them."""

    name: str
    person: str
    withhold: float | None
    seed: int | None
    simulated: bool
    draws: list[Draws]


def read_sessions(
    paths: Sequence[Path],
    reading: Mapping[str, Any],
    person: People | None = None,
    label: str | None = None,
    horizon: float | None = None,
    follow_up: float | None = None,
) -> list[WarnedSession]:
    """A folder stands for the logs in it. A session whose person is unknown is a person."""
    files = list(dict.fromkeys(log.absolute() for path in paths for log in _logs_in(path)))
    if reading.get("events") and len(files) > 1:
        raise InputError(
            "--events would give every session the same events. Put NAME_events.tsv beside each."
        )
    named = dict(zip(distinct_names(files), files, strict=True))
    people = people_of({name: path.as_posix() for name, path in named.items()}, person)
    if len(named) > 1 and (unknown := [name for name, whose in people.items() if not whose]):
        notice(f"Each of {listed(unknown, 4)} is counted as one person. If not, give --person.")
    sessions: list[WarnedSession] = []
    for name, path in named.items():
        logged = _logged(path)
        if logged.lapse_steps:
            draws = _lapse_draws(logged, follow_up)
        elif logged.alarms:
            draws = _alarm_draws(logged, path, reading, label, horizon, follow_up)
        else:
            raise InputError(
                f"{name} has no decisions of a predictor or of the lapse monitor. Leave it out."
            )
        if twin := next((each for each in sessions if _are_same(each.draws, draws)), None):
            notice(f"{name} is a copy of {twin.name}, and was left out.")
            continue
        share, seed = logged.setting("withhold"), logged.setting("seed")
        seed = (seed or 0) if logged.lapse_steps else seed
        sessions.append(
            WarnedSession(name, people[name] or name, share, seed, logged.is_simulated, draws)
        )
    seeds = [each.seed for each in sessions if each.withhold and each.seed is not None]
    if len(set(seeds)) < len(seeds):
        notice(
            "Some sessions have the same seed, so their draws are not independent, as the test "
            "takes them to be. Give each session its own --seed."
        )
    return sessions


def _logs_in(path: Path) -> list[Path]:
    if path.is_dir():
        if not (logs := sorted(path.rglob("*.atplog"))):
            raise InputError(f"{path} holds no session log (*.atplog). Check the path.")
        return logs
    if not is_session(existing_file(path)):
        raise InputError(
            f"{path.name} is not a session log of `atp live`. For decisions that another program "
            "made, use atp.evaluation.warning_effect."
        )
    return [path]


def _logged(path: Path) -> LoggedWarnings:
    log = SessionLog(path)
    logged = LoggedWarnings(path.name, log.header)
    for entry in log.entries():
        if isinstance(entry, dict):
            logged.add(entry)
    # A predictor's log is read again as a recording, which says this itself.
    if log.damage and not logged.alarms:
        notice(f"{path.name}: {log.damage}")
    return logged


def _are_same(ones: Sequence[Draws], others: Sequence[Draws]) -> bool:
    def content(draws: Sequence[Draws]) -> list[Any]:
        return [row for d in draws for row in zip(d.times, d.warned, d.waits, strict=True)]

    return content(ones) == content(others) != []


def _alarm_draws(
    logged: LoggedWarnings,
    path: Path,
    reading: Mapping[str, Any],
    label: str | None,
    horizon: float | None,
    follow_up: float | None,
) -> list[Draws]:
    recording = read_recording(path, **reading)
    # Bare marks, and a table's events, need not bear the model's label.
    if label is None and isinstance(own := logged.setting("label"), str) and own != "*":
        label = own if labelled(recording.events, own) else None
    observed = observed_in(recording, label, None, path.name)
    if not observed.episodes:
        notice(f"{path.name} has no marks, so no event came. If some did, give them with --events.")
    draws = []
    for target in sorted(logged.alarms, reverse=True):
        used = logged.horizon(target) if horizon is None else horizon
        times, warned = logged.alarms_of(target)
        draws.append(draws_of(times, warned, observed, target, used, follow_up))
    return draws


def _lapse_draws(logged: LoggedWarnings, follow_up: float | None) -> list[Draws]:
    """Each lapse is a draw. Its outcomes are its own length, and the next lane departure's."""
    if follow_up is None:
        follow_up = logged.setting("effective_within") or _LAPSE_SECONDS
    follow_up = number(0.001, 3600, " s")("follow_up", follow_up)
    times, in_lapse, warning = np.array(logged.lapse_steps).T
    edges = np.diff(in_lapse, prepend=0)
    starts, warned = times[edges > 0], warning[edges > 0] > 0
    lengths = np.append(times[edges < 0], math.inf)[: len(starts)] - starts
    # Left out by its start alone: keeping those that ended early would favour the quicker arm.
    kept = starts + follow_up <= times[-1] + EPSILON
    lasted = lengths > follow_up + EPSILON
    columns = (starts, warned, lasted, lengths, np.where(np.isinf(lengths), math.nan, lengths))
    draws = [Draws("lapse", follow_up, *(column[kept] for column in columns))]
    if (tried := np.isin(starts, list(logged.next_trials))).any():
        rts, slow = np.array([logged.next_trials[start] for start in starts[tried]]).T
        draws.append(Draws("response", 0.0, starts[tried], warned[tried], slow > 0, rts, rts))
    return draws
