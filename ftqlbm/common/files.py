"""Read text however an editor saved it, and write files whole or not at all."""

import codecs
import contextlib
import io
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from ftqlbm.common.errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ftqlbm-windows-1252", _as_windows_1252)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero beside nearly every ASCII character.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8-sig"


def open_text(path: Path) -> io.TextIOWrapper:
    """Open UTF-8, UTF-16, UTF-32 or Windows-1252 text, with any line ending, for reading."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file. Give the path of a text file.")
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(4096))
        errors = "ftqlbm-windows-1252" if encoding == "utf-8-sig" else "replace"
        return path.open(encoding=encoding, errors=errors)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None


def read_text(path: Path, max_characters: int) -> str:
    """The whole of a small text file."""
    with open_text(path) as file:
        text = file.read(max_characters + 1)
    if len(text) > max_characters:
        raise InputError(
            f"{path}: larger than the limit of {max_characters:,} characters for this kind of "
            "file. Check that it is the right one."
        )
    return text


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 so that a crash or a full disk leaves the old file intact."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
