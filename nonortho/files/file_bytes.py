"""A file's bytes, wherever they come from."""

import io
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from derive.base.errors import InputError
from nonortho.files.examples import PREFIX, example_path

MAX_IN_MEMORY = 8 * 2**20
_SAMPLE = 2**16

Readable = str | os.PathLike[str] | IO[Any]


class Source:
    """Bytes that can be read more than once. A small file is held in memory, and a large one stays on disk."""

    def __init__(self, given: Readable) -> None:
        self._held: bytes | None = None
        with self._reading(given):
            if not isinstance(given, str | os.PathLike):
                self._take(given)
            elif given == "-":
                self._take(getattr(sys.stdin, "buffer", sys.stdin))
            else:
                self._path = Path(given).expanduser().absolute()
                if isinstance(given, str) and given.startswith(PREFIX) and not self._path.exists():
                    self._path = example_path(given.removeprefix(PREFIX))
                if not self._path.is_file() or self._path.stat().st_size <= MAX_IN_MEMORY:
                    with self._path.open("rb") as stream:
                        self._take(stream)
            self.size = self._path.stat().st_size if self._held is None else len(self._held)
        with self.open() as stream:
            self.start = stream.read(_SAMPLE)

    @contextmanager
    def _reading(self, given: Readable) -> Iterator[None]:
        if isinstance(given, str | os.PathLike):
            self.name = "standard input" if given == "-" else str(given)[:300]
        elif hasattr(given, "read"):
            self.name = "the file"
        else:
            raise InputError(
                f"A file is given by its path, or as '-' for standard input, not as {type(given).__name__}."
            )
        if given == "-" and (sys.stdin is None or sys.stdin.closed):
            raise InputError("Standard input is closed. Pipe the data in, or give a file's path.")
        try:
            yield
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"There is no file {self.name!r} (the current folder is {Path.cwd()}).") from None
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"Cannot read {self.name!r}: {getattr(error, 'strerror', None) or error}.") from None

    def _take(self, stream: IO[Any]) -> None:
        def chunk() -> bytes:
            data = stream.read(MAX_IN_MEMORY + 1)
            return data.encode() if isinstance(data, str) else data

        first = chunk()
        if len(first) <= MAX_IN_MEMORY:
            self._held = first
            return
        if b"\0" * 64 in first and not first.startswith((b"PK", b"\xd0\xcf")):
            raise OSError("it is not text")
        folder = tempfile.mkdtemp(prefix="nonortho-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._path = Path(folder, "input")
        with self._path.open("wb") as copy:
            copy.write(first)
            copy.writelines(iter(chunk, b""))

    @property
    def is_small(self) -> bool:
        return self._held is not None

    @property
    def is_workbook(self) -> bool:
        return self.start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))

    def open(self) -> IO[bytes]:
        try:
            return self._path.open("rb") if self._held is None else io.BytesIO(self._held)
        except OSError as error:
            raise InputError(f"Cannot read {self.name!r}: {error.strerror}.") from None
