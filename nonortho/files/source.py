"""A file's bytes, wherever they come from, and the encoding that makes them text."""

import codecs
import io
import os
import re
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from derive.errors import InputError
from nonortho.files.options import option

MAX_IN_MEMORY = 8 * 2**20
_SAMPLE = 2**16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed. Unpack it, or pipe its text to `-`.",
    (b"PAR1", b"ARROW1"): "is a Parquet or Arrow file. Open it with Polars or PyArrow, and pass the frame.",
    (b"%PDF", b"{\\rtf", b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "is a document. Save its table as CSV.",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp932", "gbk", "cp949")
# Western text has few accented letters in a row, and no symbols inside its words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[A-Za-zÀ-ÿ][\x80-\x9f¡-¬®¯±³¶¸-¿‚ƒ†‡ˆ‰‹›Ÿ\ufffd][A-Za-zÀ-ÿ]|\ufffd")


class Source:
    """Bytes that can be read more than once. A small file is held in memory, and a large one stays on disk."""

    def __init__(self, given: Any) -> None:
        self._held: bytes | None = None
        with self._reading(given):
            if hasattr(given, "read") or (isinstance(given, str) and given == "-"):
                self._take(given if hasattr(given, "read") else getattr(sys.stdin, "buffer", sys.stdin))
            else:
                self._path = Path(given).expanduser().absolute()
                if not self._path.is_file() or self._path.stat().st_size <= MAX_IN_MEMORY:
                    with self._path.open("rb") as stream:
                        self._take(stream)
            self.size = self._path.stat().st_size if self._held is None else len(self._held)
        with self.open() as stream:
            self.start = stream.read(_SAMPLE)

    @contextmanager
    def _reading(self, given: Any) -> Iterator[None]:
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


def encoding_of(source: Source, given: str | None) -> tuple[str, list[str]]:
    """The encoding, with a note where it is a guess."""
    for starts, problem in _OTHER_FORMATS.items():
        if source.start.startswith(starts):
            raise InputError(f"The file {source.name!r} {problem}")
    for mark, encoding in _MARKS:
        if source.start.startswith(mark):
            return encoding, []
    if given:
        return given, []
    even, odd = (source.start[start::2].count(0) for start in (0, 1))
    if max(even, odd) > len(source.start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le", []
    if even or odd:
        raise InputError(f"The file {source.name!r} is not text. Save the data as CSV, TSV or xlsx.")
    sample = _not_utf8(source)
    if sample is None:
        return "utf-8", []
    encoding = _code_page(sample)
    text = sample.decode(encoding, "replace")
    example = next((word for word in re.split(r"[\s,;\"|]+", text) if not word.isascii()), "")[:30]
    remedy = f"name its encoding, as in {option('encoding', 'cp1250')}"
    if encoding == "cp1252" and re.search("Ã[\xa0-\xbf]", text):
        raise InputError(f"The file {source.name!r} mixes UTF-8 with another encoding. Save it again, or {remedy}.")
    return encoding, [f"The file is not UTF-8, and was read as {encoding}. If {example!r} is misspelt, {remedy}."]


def _not_utf8(source: Source) -> bytes | None:
    """The lines beyond ASCII in the first stretch that is not UTF-8, if there is one."""
    with source.open() as stream:
        while chunk := stream.read(2**20) + stream.readline(2**20):
            try:
                codecs.utf_8_decode(chunk, "strict", len(chunk) < 2**20)
            except UnicodeDecodeError:
                return b"\n".join(dict.fromkeys(line for line in chunk.splitlines() if not line.isascii()))[:_SAMPLE]
    return None


def _code_page(sample: bytes) -> str:
    # Statistical detection goes astray on a few accents, so the commonest code page is kept wherever it makes sense.
    if not _NOT_WESTERN.search(sample.decode("cp1252", "replace")):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_CODE_PAGES, "cp950", "cp1252"]).best()
    return best.encoding if best else "latin-1"
