"""Which rows a plan's code names."""

import ast
import re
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


def _patterns(path: Path) -> list[str]:
    """Every text in the file, and every f-string with some text of its own, as a pattern."""
    try:
        tree = ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: does not load: {error.msg}") from None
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
