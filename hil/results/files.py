"""Writes a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from hil.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary path beside `path`, which takes its place only once all is written."""
    draft = path.parent / f".hil-{uuid4().hex}{path.suffix}"
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        if path.is_file():
            with path.open("rb") as old:
                if old.read(16) == b"SQLite format 3\0":
                    raise InputError(f"{path}: this is a results store and is never overwritten; name another file")
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as new:
            os.fsync(new.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
