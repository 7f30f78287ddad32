"""Sets up a live session, runs it, and keeps what it made."""

import gc
import json
import math
import signal
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime
from pathlib import Path
from threading import Event, current_thread, main_thread
from typing import Any

from threadpoolctl import threadpool_limits

from atp import __version__
from atp.core.errors import InputError, notice
from atp.core.plugins import scorer_plugin
from atp.io.read_options import ReadOptions
from atp.live.actions import Action, make_worker
from atp.live.inputs.streams import (
    Inputs,
    StreamSpec,
    StreamSpecs,
    as_list,
    make_reader,
    make_receivers,
)
from atp.live.log_writer import LogWriter
from atp.live.loop import Loop
from atp.live.runners.base import Runner
from atp.live.runners.closed_loop import tell_risk
from atp.live.runners.registry import fingerprint, make_runner, session_options
from atp.live.sources import lsl
from atp.saving.archive import check_new
from atp.settings.checks import number

_SWITCH_SECONDS = 0.0005
NOT_SAVED = "What was learned is not saved."


@dataclass
class Summary:
    """What a session did. `run` describes the fields."""

    seconds: float
    decisions: int
    advice: int
    lost_samples: int
    worst_lag: float
    session: str | None = None
    saved: str | None = None
    problems: list[str] = field(default_factory=list)
    lost_channels: list[str] = field(default_factory=list)


def run(
    model: Any = None,
    stream: StreamSpecs = None,
    markers: StreamSpec | Sequence[StreamSpec] | None = None,
    *,
    actions: Action | Sequence[Action] = (),
    out: str | Path | None = None,
    save: str | Path | None = None,
    duration: float | None = None,
    options: Mapping[str, Any] | None = None,
    dashboard: bool = False,
    port: int = 0,
    name: str = "atp",
    lan: bool = False,
    timeout: float = 20.0,
    unit: str | None = None,
    channels: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    stop: Event | None = None,
    trigger: str | None = None,
    events_from: str | None = None,
    event_kind: str | None = None,
    event_level: float | None = None,
    **flags: Any,
) -> Summary:
    """Run a predictor or a monitor live, until `duration`, the streams' end, Ctrl-C or `stop`.

    Parameters
    ----------
    model : Predictor, path, str or None
        A predictor, a saved model, or a monitor's name. None calibrates a new predictor first.
    stream, markers : str, source, or a list of them
        LSL names, or objects with `open`, `read` and `close`. `stream` may also be a dict by the
        name of the input. By default it is the only LSL stream of EEG, and there are no markers.
    actions : str, callable, or a list of them
        "print", "sound", "lsl", a plug-in's name, or a function that is given each output.
    out, save : path, optional
        New files for the session log and the updated model. Without them, nothing is written.
    duration, timeout : float
        The seconds of signal to run for, and the seconds to wait for the first samples.
    options : dict, optional
        The model's settings for this session, as `atp live --set` takes them.
    dashboard, port : bool, int
        Whether to serve the dashboard on 127.0.0.1, and at which port. 0 picks a free one.
    name, lan : str, bool
        The prefix of the LSL streams published, and whether to search the local network.
    unit, channels, exclude, trigger : optional
        The EEG's unit, channels to use and to leave out, and trigger, as in `read_recording`.
    events_from, event_kind, event_level : optional
        A channel of the EEG stream to find marks in, such as "HEOG", as in `read_recording`.
    stop : threading.Event, optional
        Ends the session when it is set.
    **flags
        Any other flag of `atp live`, such as ``calibrate=600`` or ``min_lead=0.3``.

    Returns
    -------
    Summary
        `seconds` of signal, the counts of `decisions`, `advice` and `lost_samples`, `worst_lag` in
        seconds, the paths `session` and `saved`, `problems` and `lost_channels`.

    Examples
    --------
    >>> run("driver.atp", "Muse", "glances", actions="print", duration=60)  # doctest: +SKIP
    """
    actions = [*as_list(actions), *as_list(flags.pop("action", None))]
    as_json = flags.pop("json", False)
    options, stop = {**session_options(flags), **(options or {})}, stop or Event()
    limit = math.inf if duration is None else number(0.001, 1e9, " s")("--duration", duration)
    if "scorer" in options:  # The log can hold only its name.
        options["scorer"] = scorer_plugin("scorer", options["scorer"])
    runner = make_runner(model, options)
    options |= runner.fresh_options()
    tell_risk(runner.warning_settings(), actions)
    log_path, save_path = _destinations(out, save)
    reading = ReadOptions(unit=unit, channels=channels, exclude=exclude, trigger=trigger)
    reading = replace(
        reading, events_from=events_from, event_kind=event_kind, event_level=event_level
    )
    inputs = Inputs(
        make_receivers(runner.inputs, stream, reading, lan, as_list(markers)),
        [make_reader(each, lan) for each in as_list(markers)],
        number(0, math.inf, " s")("--timeout", timeout),
    )
    for receiver in () if markers else inputs.receivers:
        receiver.predicted = getattr(runner, "label", options.get("label"))
    if "lsl" in actions:
        lsl.load(lan)
    workers = [make_worker(each, runner, name) for each in actions]
    loop, saved, problems = Loop(runner, inputs, workers, limit), None, []
    with _stopped_by_signals(stop), ExitStack() as closing:
        if dashboard:
            from atp.live.dashboard.server import serve

            loop.display, address = closing.enter_context(serve(runner, port, _name_of(model)))
            print(f"Dashboard: {address}", file=sys.stderr, flush=True)
        for worker in workers:
            worker.start()
            closing.callback(worker.close)
        if log_path:
            log = loop.log = LogWriter(log_path, _header(model, runner, options))
            closing.push(lambda failure, *_: log.close(is_whole=failure is None))
        # A full collection over all that has been imported would hold up a decision for 0.1 s.
        gc.freeze()
        closing.callback(gc.unfreeze)
        # Another thread that holds the interpreter, such as the dashboard's, must give way soon.
        closing.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        # BLAS threads gain nothing at this size, and spin on a core that the streams need.
        closing.enter_context(threadpool_limits(1))
        loop.run(stop)
        problems += loop.past_problems
        if loop.display:
            # Saving may take long enough to look like a stall.
            loop.display.end(loop, problems, None)
        if save_path and inputs.timeline.has_begun:
            try:
                runner.save(save_path)
                saved = str(save_path) if save_path.exists() else None
            except (InputError, OSError) as error:
                problems.append(f"{NOT_SAVED} {error}")
        if loop.display:
            loop.display.end(loop, problems, saved)
    problems += [worker.problem for worker in workers if worker.problem]
    for problem in problems:
        notice(problem)
    summary = Summary(
        min(limit, max(each.time for each in inputs.receivers)),
        loop.steps,
        loop.cues,
        sum(each.grid.lost for each in inputs.receivers if each.grid),
        loop.worst_lag,
        str(log_path) if loop.log and loop.log.has_samples else None,
        saved,
        problems + ([loop.log.problem] if loop.log and loop.log.problem else []),
        list(loop.ever_lost),
    )
    if as_json:
        print(json.dumps(asdict(summary), indent=2))
    return summary


def _name_of(model: Any) -> str:
    if isinstance(model, str | Path):
        return Path(model).name
    return "calibrate" if model is None else type(model).__name__


def _destinations(out: str | Path | None, save: str | Path | None) -> tuple[Path | None, ...]:
    """Checked now, so that a long session does not end with nowhere to go."""
    log_path = Path(out) if out else None
    if log_path and log_path.is_dir():
        raise InputError(f"{log_path} is a folder. Give --out a new file, such as drive1.atplog.")
    save_path = Path(save) if save else None
    if log_path and not save_path:
        save_path = log_path.with_name(f"{log_path.name.removesuffix('.atplog')}.learned.atp")
    for flag, path in (("--out", log_path), ("--save", save_path)):
        if path:
            check_new(path, flag)
    if log_path and save_path and log_path.resolve() == save_path.resolve():
        raise InputError("--out and --save name the same file. Change one of them.")
    return log_path, save_path


def _header(model: Any, runner: Runner, options: dict[str, Any]) -> dict[str, Any]:
    return {
        "written_by": __version__,
        "begun": datetime.now().astimezone().isoformat(timespec="seconds"),
        "runner": type(runner).__name__,
        "model": Path(model).name if isinstance(model, str | Path) else None,
        "model_sha256": fingerprint(model),
        "options": options,
        "warnings": runner.warning_settings(),
    }


@contextmanager
def _stopped_by_signals(stop: Event) -> Iterator[None]:
    """Ctrl-C, `kill` and a closed terminal end the session in good order. Ctrl-C twice does not."""
    names = ("SIGINT", "SIGTERM", "SIGHUP") if current_thread() is main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # Under nohup, a closed terminal must stay ignored.
    numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]

    def handle(received: int, _: Any) -> None:
        if stop.is_set() and received == signal.SIGINT:
            raise KeyboardInterrupt
        stop.set()

    before = {each: signal.signal(each, handle) for each in numbers}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
