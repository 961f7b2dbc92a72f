"""Which rows a plan's code names."""

import ast
import re
from collections.abc import Collection
from pathlib import Path

from hil.errors import InputError
from hil.spec.limits import Row
from hil.spec.plan import Plan

_STATUS = {"guaranteed": "asserted", "engineering": "asserted", "typical": "reported"}
UNACCOUNTED = "NOT TESTED"


def _unjudged(tree: ast.AST) -> set[ast.AST]:
    """The names that are given to `check.record` and `check.attach`, neither of which checks a row."""
    names: set[ast.AST] = set()
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Attribute(value=ast.Name(id="check"), attr="record" | "attach"), args=[name, *_]):
                names.add(name)
    return names


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: does not load: {error.msg}") from None


def shadowed_test(path: Path) -> str:
    """The name of a test that the file defines twice, so that the first never runs."""
    tree = _parsed(path)
    for body in [tree.body, *(node.body for node in tree.body if isinstance(node, ast.ClassDef))]:
        names = [node.name for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
        for name in names:
            if name.lower().startswith("test") and names.count(name) > 1:
                return name
    return ""


def unchecked(plan: Plan, judged: Collection[str], ambient: float) -> list[str]:
    """The ids of limits that hold at this temperature and with these options, and that no check was held against."""
    missing = []
    for row in plan.limits.rows:
        wanted = row.conditions.wanted
        span = wanted.get("TEMP")
        options = [name for name in plan.fixture.options if name in wanted] if plan.has_chip else []
        fitted = all((wanted[name] == "on") == (name in plan.options) for name in options)
        in_range = not isinstance(span, tuple) or span[0] <= ambient <= span[1]
        if row.asserted and row.id not in judged and fitted and in_range:
            missing.append(row.id)
    return list(dict.fromkeys(missing))


def _patterns(path: Path) -> list[str]:
    """Every text in the file, and every f-string with some text of its own, as a pattern."""
    tree = _parsed(path)
    found, unjudged = [], _unjudged(tree)
    for node in ast.walk(tree):
        if node in unjudged:
            continue
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            found.append(re.escape(node.value))
        elif isinstance(node, ast.JoinedStr):
            parts = [re.escape(str(one.value)) if isinstance(one, ast.Constant) else ".+" for one in node.values]
            if len("".join(parts).replace(".+", "")) > 2:
                found.append("".join(parts))
    return found


def statuses(plan: Plan) -> list[tuple[Row, str]]:
    """This reads the code and does not run it; `hil grade` proves that a named row is really checked."""
    files = [path for path in plan.code if not path.name.startswith("model")]
    named = re.compile("|".join(pattern for path in files for pattern in _patterns(path)))
    return [
        (
            row,
            {"stimulus": "stimulus", "untestable": "not testable"}.get(row.kind)
            or (_STATUS[row.kind] if named.fullmatch(row.id) else UNACCOUNTED),
        )
        for row in plan.limits.rows
    ]
