"""Users' text, in places that cannot hold every character."""

import json
from typing import Any


def encodable(value: Any) -> Any:
    """UTF-8 has no place for half a surrogate pair, which stands for a byte that was no text. It is spelt out."""
    if isinstance(value, str):
        return value.encode("utf-8", "backslashreplace").decode()
    if isinstance(value, dict):
        return {encodable(name): encodable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [encodable(item) for item in value]
    return value


def from_json(text: str) -> Any:
    value = json.loads(text)
    return encodable(value) if "\\ud" in text else value


def printable(text: str) -> str:
    """With what cannot be seen, or would move the cursor, spelt out as in Python."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def shortened(text: str, longest: int) -> str:
    """The start and the end, with a remark on what was between them."""
    if len(text) <= longest:
        return text
    remark = f" [cut from {len(text)} characters] "
    half = (longest - len(remark)) // 2
    return text[:half] + remark + text[-half:]
