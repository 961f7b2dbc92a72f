"""The files of a plan that travel in a recording, each named by its place in a project."""

import posixpath
from pathlib import Path, PurePosixPath, PureWindowsPath

from hil.spec.content import BUNDLED
from hil.spec.plan import Plan

_BELOW = ("*/*.py", "*/*/*.py")  # a test this deep still belongs to the plan


def is_bundled(folder: Path) -> bool:
    return folder.parent == BUNDLED / "testplans"


def stays_inside(name: str) -> bool:
    """Whether a file of this name lies inside the folder that it is unpacked in, on any system."""
    if "\\" in name or ":" in name or not name.isprintable() or PureWindowsPath(name).anchor:
        return False
    parts = PurePosixPath(name).parts
    return bool(parts) and all(part.strip(". ") for part in parts)  # Windows drops a name's last dots and spaces


def files_of(plan: Plan) -> dict[str, bytes]:
    folder, home = plan.folder, f"testplans/{plan.name}"
    own = [folder / name for name in ("chip.toml", "limits.csv", "limits.xlsx")]
    below = [path for pattern in _BELOW for path in sorted(folder.glob(pattern))]
    own += [path for path in below if not path.relative_to(folder).parts[0].startswith(".")]
    paths = {f"{home}/{path.relative_to(folder).as_posix()}": path for path in own}
    paths |= {f"testplans/{path.parent.name}/{path.name}": path for path in plan.code}
    paths[posixpath.normpath(f"fixtures/{plan.chip.fixture or plan.fixture.path.stem}.toml")] = plan.fixture.path
    if folder.parent.name == "testplans" and not is_bundled(folder):
        paths |= {name: folder.parents[1] / name for name in ("conftest.py", "testplans/conftest.py")}
    return {name: path.read_bytes() for name, path in paths.items() if path.is_file() and stays_inside(name)}
