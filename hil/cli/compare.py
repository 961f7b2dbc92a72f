"""hil compare"""

from pathlib import Path
from typing import Annotated

import typer

from hil.errors import InputError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep.")]


def command(
    first: Folder,
    second: Folder,
    to: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
) -> None:
    """Show two sweeps side by side, such as two lots or two silicon revisions."""
    from hil.sweep.report import write_report

    if to.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--to {to}: the comparison is a web page, so its name must end in .html")
    write_report([first, second], to)
    print(f"Comparison: {to}")
