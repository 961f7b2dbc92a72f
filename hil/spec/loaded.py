"""A plan's files as they were when it was loaded. A station runs for days, and they may be edited meanwhile."""

import codecs
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from importlib import machinery
from pathlib import Path
from types import CodeType

from hil.errors import InputError
from hil.spec.tables import read_bytes

_WORKBOOK = b"PK\x03\x04"  # a zip file, which has no lines


def with_line_ends(data: bytes, end: str = "\n") -> bytes:
    """Every other byte stays as it is."""
    if data.startswith(_WORKBOOK):
        return data
    encoding = "latin-1"  # keeps any byte, and so serves for UTF-8 too
    if data.startswith(codecs.BOM_UTF16_BE) or data[:1] == b"\0":
        encoding = "utf-16-be"
    elif data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        encoding = "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        return data
    old = "\r\n" if "\n" in text else "\r"  # Excel for the Mac ends its lines with CR alone
    return text.replace(old, "\n").replace("\n", end).encode(encoding)


class LoadedFiles:
    def __init__(self) -> None:
        self._contents: dict[Path, bytes] = {}

    def content(self, path: Path) -> bytes:
        """As it was first seen."""
        if (path := path.absolute()) not in self._contents:
            if not path.is_file():  # a pipe can be read only once, and that is for its loader
                return b""
            self._contents[path] = read_bytes(path)
        return self._contents[path]

    @contextmanager
    def loading(self, path: Path) -> Iterator[None]:
        """Around code that reads the file itself, which must then have seen what is kept here."""
        self.content(path)
        yield
        if path.absolute() in self._contents:
            self.require_unchanged([path.absolute()])

    def require_unchanged(self, paths: Iterable[Path] | None = None) -> None:
        for path in self.changed(paths):
            raise InputError(f"{path}: it changed while it was being loaded; start again")

    def changed(self, paths: Iterable[Path] | None = None) -> list[Path]:
        """Those of `paths`, or of all, that now say something else or are gone."""
        return [path for path in paths or self._contents if self._differs(path)]

    def _differs(self, path: Path) -> bool:
        try:
            now, then = read_bytes(path), self._contents[path]
        except InputError:
            return True
        return now != then and with_line_ends(now) != with_line_ends(then)

    def digest(self, paths: Sequence[Path], form: Callable[[bytes], bytes] = with_line_ends) -> str:
        return sha256(b"".join(form(self.content(path)) for path in paths)).hexdigest()

    def digests(self, paths: Sequence[Path]) -> list[str]:
        """All that these files may be known by: release 0.1.0 hashed line ends as it found them."""
        forms: list[Callable[[bytes], bytes]] = [with_line_ends, bytes, partial(with_line_ends, end="\r\n")]
        return [self.digest(paths, form) for form in forms]

    def serve_imports(self, paths: Sequence[Path]) -> None:
        """A driver or a helper is imported on first use, which may be long after it was hashed."""
        sources = {str(path.absolute()): self.content(path) for path in paths}

        class Loader(machinery.SourceFileLoader):
            def get_code(self, fullname: str) -> CodeType | None:
                if self.path in sources:
                    return compile(sources[self.path], self.path, "exec", dont_inherit=True)
                return super().get_code(fullname)

        for folder in {str(path.absolute().parent) for path in paths}:
            sys.path_importer_cache[folder] = machinery.FileFinder(
                folder,
                (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
                (Loader, machinery.SOURCE_SUFFIXES),
                (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
            )
