"""Every flag and command that the source names in a message or a help text exists."""

import ast
import re
from pathlib import Path

import pytest
from typer.main import get_command

from atp.cli import build_app

ROOT = Path(__file__).parents[2]
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9]*(?:-[a-z0-9]+)*(?![\w{-])")
CALL = re.compile(r"`atp ([a-z]+)([^`]*)`")
# The message about upgrading gives a pip command.
PIP_FLAGS = {"--force-reinstall", "--no-deps"}


@pytest.fixture(scope="module")
def flags():
    """Those of each command, and under "" those of `atp` itself."""
    app = get_command(build_app())
    return {
        name: {"--help", *(f for each in command.params for f in each.opts + each.secondary_opts)}
        for name, command in {"": app, **app.commands}.items()
    }


def texts(source):
    """Each string with its line. Parts written next to each other are one string."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.JoinedStr):
            parts = (each.value if isinstance(each, ast.Constant) else "{}" for each in node.values)
            yield node.lineno, "".join(parts)
            node.values = [each for each in node.values if not isinstance(each, ast.Constant)]
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.lineno, node.value


def mistakes(source, flags):
    every = PIP_FLAGS.union(*flags.values())
    found = set()
    for line, text in texts(source):
        found |= {(line, flag) for flag in FLAG.findall(text) if flag not in every}
        for command, rest in CALL.findall(text):
            wrong = set(FLAG.findall(rest)) - flags[command] if command in flags else {""}
            found |= {(line, f"atp {command} {flag}".strip()) for flag in wrong}
    return sorted(found)


def test_the_scan_finds_what_is_planted(flags):
    source = (
        'a = f"Give {x} or --start-marker, " "or --label."\n'
        'b = "Try `atp fit --dashboard` or `atp fti`, or `atp live --dashboard`."\n'
    )
    assert mistakes(source, flags) == [
        (1, "--start-marker"),
        (2, "atp fit --dashboard"),
        (2, "atp fti"),
    ]


def test_every_flag_in_a_message_exists(flags):
    folders = ("atp", "evaluation", "features", "selection")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    assert len(files) > 100
    found = {str(p.relative_to(ROOT)): mistakes(p.read_text("utf-8"), flags) for p in files}
    assert {path: wrong for path, wrong in found.items() if wrong} == {}
