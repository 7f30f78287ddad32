"""Settings for the whole process, which the command may make and a library may not."""

import glob
import inspect
import os
import platform
import signal
import sys
import threading
from pathlib import Path
from typing import Any, get_args

import typer

from atp.evaluation.workers import collect_garbage_seldom


class _Terminated(SystemExit):
    """Ends the command as Ctrl-C does, so that workers stop and temporary folders are removed."""


def own_the_process() -> None:
    collect_garbage_seldom()
    if threading.current_thread() is threading.main_thread():
        _clean_up_when_terminated()


def _clean_up_when_terminated() -> None:
    def terminate(number: int, _: Any) -> None:
        raise _Terminated(128 + number)

    def signal_again(unraisable: Any) -> None:
        # Python drops what is raised in a finalizer or a C library's callback.
        if isinstance(ended := unraisable.exc_value, _Terminated):
            threading.Timer(0.05, os.kill, (os.getpid(), ended.args[0] - 128)).start()
        else:
            report(unraisable)

    report, sys.unraisablehook = sys.unraisablehook, signal_again
    for name in ("SIGTERM", "SIGHUP"):
        # Under nohup, a closed terminal must stay ignored.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, terminate)


def with_paths_expanded(app: typer.Typer, words: list[str]) -> list[str]:
    """On Windows the shell leaves `*.edf` and `~` to the program. Only paths are expanded here.

    Typer would expand every word, and so turn `--label "*"` into the names of files.
    """
    callbacks = {each.name: each.callback for each in app.registered_commands}
    if platform.system() != "Windows" or not words or not (callback := callbacks.get(words[0])):
        return words
    group: Any = typer.main.get_command(app)
    parameters = inspect.signature(callback).parameters
    takes = {
        flag: _types_in(parameters[each.name].annotation)
        for each in group.commands[words[0]].params
        for flag in each.opts
        if flag.startswith("-")
    }
    expanded, rest = words[:1], iter(words[1:])
    for word in rest:
        if word not in takes or bool in takes[word] or (value := next(rest, None)) is None:
            expanded += [word] if word.startswith("-") else _paths(word)
        elif Path not in takes[word]:
            expanded += [word, value]
        elif list[Path] in takes[word]:
            expanded += [part for path in _paths(value) for part in (word, path)]
        else:
            expanded += [word, *_paths(value)]
    return expanded


def _types_in(annotation: Any) -> list[Any]:
    return [annotation, *(each for part in get_args(annotation) for each in _types_in(part))]


def _paths(word: str) -> list[str]:
    if os.path.exists(word):
        return [word]
    path = os.path.expandvars(os.path.expanduser(word))
    return sorted(glob.glob(path, recursive=True)) or [path]
