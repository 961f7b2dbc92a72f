"""Which plan a recording is replayed with: one on disk, or the one that it carries."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hil.backends.carried import files_of, is_bundled
from hil.backends.tape_file import Header
from hil.errors import InputError
from hil.spec.content import find_plans, is_plan
from hil.spec.plan import Plan


class Origin(NamedTuple):
    folder: Path | None  # None for the carried plan
    why_carried: str = ""

    @property
    def is_users(self) -> bool:
        return self.folder is not None and not is_bundled(self.folder)


def find_origin(path: Path, header: Header, asked: str) -> Origin:
    """The user's own plan comes first, since a replay in CI is there to test what has been done to it."""
    folder = _only(find_plans([asked])) if asked else _on_disk(path, header)
    if header.files and not asked:
        if not folder:
            return Origin(None, f"the plan {header.plan!r} is not found")
        if is_bundled(folder) and not _is_as_carried(folder, header):
            return Origin(None, f"the bundled plan {header.plan!r} is not the recorded one")
    if not folder:
        raise InputError(f"{path}: it was recorded with the plan {header.plan!r}; give its folder with --plan")
    return Origin(folder)


def _only(folders: list[Path]) -> Path | None:
    return folders[0] if len(folders) == 1 and Plan(folders[0]).has_chip else None


def _on_disk(path: Path, header: Header) -> Path | None:
    if header.folder and is_plan(beside := path.resolve().parent / header.folder):
        return beside.resolve()
    with suppress(InputError):
        return _only(find_plans([header.plan]))
    return None


def _is_as_carried(folder: Path, header: Header) -> bool:
    with suppress(InputError):
        return files_of(Plan(folder, options=header.options)) == header.files
    return False


def unpack(path: Path, header: Header, project: Path) -> Path:
    """Returns the plan's folder. The names were vetted as the header was read."""
    for name, data in header.files.items():
        try:
            (project / name).parent.mkdir(parents=True, exist_ok=True)
            (project / name).write_bytes(data)
        except OSError as error:
            raise InputError(f"{path}, line 1: cannot unpack the file {name!r}: {error.strerror}") from None
    if f"testplans/{header.plan}/chip.toml" not in header.files:
        raise InputError(f"{path}, line 1: it does not carry the plan {header.plan!r}; give its folder with --plan")
    return project / "testplans" / header.plan
