"""`atp live`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from atp.cli.shared.flags import JsonFlag
from atp.cli.shared.settings import with_settings_options

if TYPE_CHECKING:
    from atp.live.start import Summary

LanFlag = Annotated[bool, typer.Option("--lan", help="Use the network, not only this machine.")]
SetFlag = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="An option, such as safe_glance=1.5."),
]
WithholdFlag = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Alarms reach the person. Withhold this share, at random."),
]
DrawsFlag = Annotated[int | None, typer.Option(help="Fixes which warnings are withheld.")]


def _names(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def draws(withhold: float | None, seed: int | None) -> dict[str, Any]:
    """The options of those flags that were given."""
    given = {"withhold": withhold, "seed": seed}
    return {name: value for name, value in given.items() if value is not None}


@with_settings_options
def command(
    settings: dict[str, Any],
    model: Annotated[
        str | None,
        typer.Argument(help="A saved model, or a monitor's name. Default: calibrate a predictor."),
    ] = None,
    stream: Annotated[
        list[str] | None,
        _names(
            "--stream",
            "[INPUT=]NAME",
            "An LSL stream's name, type=TYPE or source_id=ID. Default: the only one of type EEG.",
        ),
    ] = None,
    markers: Annotated[
        list[str] | None,
        _names("--markers", "NAME", "An LSL stream of marks and hazard flags, named likewise."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new file for the session. Default: named by the time.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="A new file for what is learned. Default: beside --out.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(help="Stop after these seconds of signal. Default: at Ctrl-C.")
    ] = None,
    calibrate: Annotated[
        float | None, typer.Option(help="With no model, the seconds to fit on. Default: 300.")
    ] = None,
    action: Annotated[
        list[str] | None,
        _names("--action", "NAME", "print, sound, lsl or a plug-in. Default: print and lsl."),
    ] = None,
    name: Annotated[str, typer.Option(help="Publish as NAME-decisions and NAME-advice.")] = "atp",
    dashboard: Annotated[
        bool, typer.Option("--dashboard", help="Serve a live page on 127.0.0.1.")
    ] = False,
    port: Annotated[int, typer.Option(help="The dashboard's port. Default: any free one.")] = 0,
    options: SetFlag = None,
    withhold: WithholdFlag = None,
    seed: DrawsFlag = None,
    timeout: Annotated[float, typer.Option(help="The seconds to wait for a stream.")] = 20.0,
    lan: LanFlag = False,
    unit: Annotated[
        str | None,
        _names("--unit", "V|mV|uV|nV", "The samples' unit. Default: as stated, if plausible."),
    ] = None,
    channels: Annotated[
        str | None,
        _names("--channels", "A,B,...", "The EEG channels. Default: all that look like EEG."),
    ] = None,
    exclude: Annotated[str | None, _names("--exclude", "A,B,...", "Channels to leave out.")] = None,
    trigger: Annotated[
        str | None, _names("--trigger", "NAME", "A channel of codes. Default: found by its name.")
    ] = None,
    events_from: Annotated[
        str | None, _names("--events-from", "NAME[-NAME]", "Find the marks in EOG, EMG or a pedal.")
    ] = None,
    event_kind: Annotated[
        str | None, _names("--event-kind", "KIND", "glances, blinks, bursts or crossings.")
    ] = None,
    event_level: Annotated[
        float | None, _names("--event-level", "LEVEL", "Minimum size in µV, or the level crossed.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a predictor or a monitor on live streams, and log the session."""
    import sys
    import time
    from contextlib import redirect_stdout
    from dataclasses import asdict

    from atp.cli.shared.display import print_json
    from atp.live.runners.registry import parse_options
    from atp.live.start import NOT_SAVED, run

    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        summary = run(
            model,
            stream,
            markers,
            actions=action or ["print", "lsl"],
            out=out or time.strftime("session-%Y%m%d-%H%M%S.atplog"),
            save=save,
            duration=duration,
            calibrate=calibrate,
            options={**settings, **draws(withhold, seed), **parse_options(options)},
            dashboard=dashboard,
            port=port,
            name=name,
            lan=lan,
            timeout=timeout,
            unit=unit,
            channels=channels,
            exclude=exclude,
            trigger=trigger,
            events_from=events_from,
            event_kind=event_kind,
            event_level=event_level,
        )
    if as_json:
        print_json(asdict(summary))
    else:
        _print_summary(summary)
    if any(problem.startswith(NOT_SAVED) for problem in summary.problems):
        raise typer.Exit(2)


def _print_summary(summary: "Summary") -> None:
    from atp.core.errors import listed

    print(
        f"{summary.seconds:.1f} s of signal: {summary.decisions} decisions, {summary.advice} "
        f"pieces of advice, {summary.lost_samples} samples lost."
    )
    if summary.lost_channels:
        print(f"Channels that were lost for a time: {listed(summary.lost_channels, 40)}.")
    for path in filter(None, (summary.session, summary.saved)):
        print(f"Wrote {path}")
