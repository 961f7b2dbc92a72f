"""sweep.toml: the characterization that a plan brings with it."""

from pathlib import Path

from pydantic import Field

from hil.errors import InputError
from hil.spec.tomlfile import Document, read_toml, validated


class Example(Document):
    over: list[str] = Field(min_length=1)  # as --over
    tests: str = ""  # as -k


def load_example(folder: Path) -> Example:
    if not (path := folder / "sweep.toml").is_file():
        raise InputError(f'say what to sweep, such as --over "VCC=2.7V:3.6V:0.1V", or write it in {path}')
    return validated(Example, path, read_toml(path))
