"""Give several commands one set of flags, which reaches each as a single dict."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# For each keyword: its type, placeholder and help.
Flags = dict[str, tuple[Any, str, str]]

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
SeedFlag = Annotated[int, typer.Option(help="Fixes the surrogates and the intervals.")]


def with_flags(
    command: Callable[..., None],
    parameter_name: str,
    flags: Flags,
    convert: Callable[[dict[str, Any]], Any] = dict,
) -> Callable[..., None]:
    """Replace a parameter with flags. The command gets those that were given, converted."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        values = {n: arguments.get(n) if n in own else arguments.pop(n, None) for n in flags}
        given = {name: value for name, value in values.items() if value is not None}
        command(**arguments, **{parameter_name: convert(given)})

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = dict(inspect.signature(command, eval_str=True).parameters)
    own.pop(parameter_name, None)
    parameters = [each.replace(kind=keyword) for each in own.values()]
    for name, (kind, metavar, text) in flags.items():
        if name in own:  # A flag that is in two sets reaches both.
            continue
        option = typer.Option("--" + name.replace("_", "-"), metavar=metavar or None, help=text)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(inspect.Parameter(name, keyword, default=None, annotation=annotation))
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
