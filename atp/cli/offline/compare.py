"""`atp compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from atp.cli.shared.flags import JsonFlag
from atp.core.errors import InputError


def command(
    first: Annotated[Path, typer.Argument(help="A folder that `atp evaluate --out` wrote.")],
    second: Annotated[Path, typer.Argument(help="Another, for the same recordings.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write report.html and the results here.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare two settings or presets on the same people."""
    from atp.cli.shared.display import print_json
    from atp.cli.shared.results import print_comparisons
    from atp.core.errors import printable
    from atp.core.shell import command_line
    from atp.evaluation.comparison import compare, document_of, write_comparison
    from atp.io.result_folder import result_folder

    paths = [first.resolve(), second.resolve()]
    if out and {out.resolve(), out.resolve() / "results.json"} & set(paths):
        raise InputError(f"--out would replace the results in {out}. Give another folder.")
    comparisons = compare(first, second)
    if as_json:
        print_json(document_of(comparisons))
    else:
        print_comparisons(comparisons)
    if out:
        again = command_line(["atp", "compare", *map(str, paths)])
        with result_folder(out, "compare") as draft:
            write_comparison(draft, comparisons, [str(first), str(second)], again)
        said = f"Wrote {printable(str(out / 'report.html'))}, with the results beside it."
        print(said, file=sys.stderr if as_json else sys.stdout)
