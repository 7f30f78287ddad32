"""The `atp` command. Each command is a module with one `command` function and late imports."""

import io
import logging
import sys
from contextlib import nullcontext
from importlib import import_module

import typer

from atp import __version__
from atp.cli.shared.json_output import only_json
from atp.cli.shared.process import own_the_process, with_paths_expanded
from atp.core.errors import InputError

COMMANDS = [
    "demo",
    "offline.inspect",
    "offline.evaluate",
    "offline.tune",
    "offline.ablate",
    "offline.compare",
    "offline.fit",
    "streaming.predict",
    "offline.score",
    "offline.effect",
    "offline.features",
    "offline.simulate",
    "streaming.live",
    "streaming.play",
    "streaming.streams",
    "monitors.lapse",
    "monitors.drowsiness",
    "monitors.reaction",
    "monitors.microsleep",
    "monitors.pupil",
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"atp {__version__}")
        raise typer.Exit


def build_app(named: str | None = None) -> typer.Typer:
    """With every command, or only the one `named` if there is such a one."""
    # Plain help: rich's formatter would double the start-up time.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def describe(
        version: bool = typer.Option(
            False, "--version", callback=_show_version, is_eager=True, help="Show the version."
        ),
    ) -> None:
        """Predict events from EEG just before they happen. Not a safety device."""

    modules = {module.rpartition(".")[2]: module for module in COMMANDS}
    for name in [named] if named in modules else modules:
        app.command(name)(import_module(f"atp.cli.{modules[name]}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        own_the_process()
    # A label or a sign that the terminal's encoding lacks is spelt out, not fatal.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    handler = logging.StreamHandler(_CurrentStderr())
    handler.setFormatter(logging.Formatter("Note: %(message)s"))
    logger = logging.getLogger("atp")
    logger.addHandler(handler)
    words = sys.argv[1:] if arguments is None else arguments
    is_json = "--json" in words and "--help" not in words
    try:
        with only_json(arguments is None) if is_json else nullcontext():
            app = build_app(words[0] if words else None)
            app(with_paths_expanded(app, words) if arguments is None else words, prog_name="atp")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    finally:
        logger.removeHandler(handler)


class _CurrentStderr:
    """Follows `sys.stderr`, which a progress bar swaps to keep notices above itself."""

    def write(self, text: str) -> None:
        sys.stderr.write(text)

    def flush(self) -> None:
        sys.stderr.flush()
