"""What `check.attach` takes."""

import os
from pathlib import Path

from hil.errors import InputError

# A unit's report and its line in the JSON export carry its attachments whole, and must stay easy to open.
LARGEST = 10_000_000  # bytes
LARGEST_TOTAL = 50_000_000  # bytes for one unit
_LONGEST_PATH = 4096

Attachable = bytes | bytearray | memoryview | str | os.PathLike[str]


def content_of(name: str, given: Attachable, attached: int) -> bytes:
    """`attached` is how many bytes the unit has already."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"an attachment needs a name, as text, and not {name!r:.40}")
    try:
        data = _bytes(given)
    except InputError as error:
        raise InputError(f"cannot attach {name!r}: {error}") from None
    if len(data) > LARGEST:
        raise InputError(f"cannot attach {name!r}: it is larger than {LARGEST // 10**6} MB")
    if attached + len(data) > LARGEST_TOTAL:
        raise InputError(f"cannot attach {name!r}: a unit's attachments may take {LARGEST_TOTAL // 10**6} MB in all")
    return data


def _bytes(given: Attachable) -> bytes:
    if isinstance(given, bytes | bytearray | memoryview):
        return bytes(given)
    if isinstance(given, os.PathLike):
        return _read(Path(given))
    if not isinstance(given, str):
        raise InputError(f"give bytes, a text or a pathlib.Path, not {given!r:.40}")
    # A text may have come from the part, so it never picks a file. But keeping only a file's name would lose the file.
    if len(given) < _LONGEST_PATH and os.path.isfile(given):
        raise InputError(f"the text {given!r} names a file; give Path(...) for the file, or bytes for the text")
    return given.encode("utf-8", "backslashreplace")


def _read(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():  # a pipe or a device might never end
            raise InputError(f"{path} is not a file")
        with path.open("rb") as file:
            return file.read(LARGEST + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
