"""What the doctor reports."""

from collections.abc import Mapping
from typing import Literal, NamedTuple


class Finding(NamedTuple):
    status: Literal["ok", "warning", "fault"]
    subject: str  # a role, `machine`, `plan` or `part`
    check: str
    text: str
    fix: str = ""


def fix_for(text: str, fixes: Mapping[str, str], otherwise: str) -> str:
    """Libraries tell their errors apart by words alone. A key lists such words, with | between them."""
    return next((fix for words, fix in fixes.items() if any(w in text.lower() for w in words.split("|"))), otherwise)
