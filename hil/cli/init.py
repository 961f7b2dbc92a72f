"""hil init"""

import re
from pathlib import Path
from typing import Annotated

import typer

from hil.errors import InputError

_TEMPLATE = Path(__file__).resolve().parents[1] / "template"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    name: Annotated[str, typer.Option(help="The plan's name.")] = "regulator",
) -> None:
    """Write a small working project for a regulator, to turn into your own chip's."""
    if not re.fullmatch(r"[A-Za-z0-9_]+", name) or name == "all":
        raise InputError(f"--name {name!r}: use letters, digits and _, and not 'all'")
    files = {
        # Dot files are kept without their dot, so that no packaging tool drops them or acts on them.
        folder / re.sub("^git", ".git", source.relative_to(_TEMPLATE).as_posix()).replace("regulator", name): source
        for source in sorted(_TEMPLATE.rglob("*"))
        if source.is_file() and "__pycache__" not in source.parts
    }
    if taken := [path for path in files if path.exists() and path.name != ".gitignore"]:
        raise InputError(f"{taken[0]} exists already; nothing was written")
    try:
        for path, source in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            if not path.exists():
                path.write_bytes(source.read_bytes())
                print(path)
        (folder / "instruments").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot write it: {error.strerror}") from None
    print(f"Next, in {folder}: hil run {name} --sim")
