"""Find plans, fixtures and profiles. A user's own folders come before the bundled ones."""

from pathlib import Path

from hil.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


def folders(name: str, *near: Path) -> list[Path]:
    """The folders called `name` in the projects that hold `near`, in the current folder, and in the package."""
    roots = [root for path in near for root in path.resolve().parents[:2] if root != BUNDLED]
    return [root / name for root in dict.fromkeys([*roots, Path.cwd(), BUNDLED]) if (root / name).is_dir()]


def is_plan(folder: Path) -> bool:
    return folder.is_dir() and any(folder.glob("test_*.py"))


def find_plans(names: list[str]) -> list[Path]:
    """Each name is a folder, the name of a plan, or `all`: the user's own plans if there are any, else the bundled."""
    shelves = [[path for path in sorted(shelf.iterdir()) if is_plan(path)] for shelf in folders("testplans")]
    known = {path.name: path for shelf in reversed(shelves) for path in shelf}
    found: list[Path] = []
    for name in names:
        if name == "all":
            found += next(filter(None, shelves), [])
        elif is_plan(Path(name)):
            found.append(Path(name).resolve())
        elif name.lower() in known or name in known:
            found.append(known.get(name) or known[name.lower()])
        elif Path(name).is_dir():
            raise InputError(f"{name}: no test_*.py in this folder")
        else:
            raise InputError(f"no plan {name!r}; {suggest(name, sorted(known))}")
    return list(dict.fromkeys(found))
