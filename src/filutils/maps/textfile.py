"""Opening a user's text file, whatever program saved it."""

from __future__ import annotations

import codecs
import gzip
import os
from pathlib import Path

from filutils.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\x1a": None}
)


def existing(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file that can be read, or raise `InputError`."""
    file = Path(os.path.expanduser(path))
    if not os.path.isfile(file):
        raise InputError(f"There is no file {file}. Check the name and the folder.")
    if not os.access(file, os.R_OK):
        raise InputError(f"{file} may not be read. Check its permissions.")
    return file


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    content = existing(path).read_bytes()
    try:
        return gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content
    except (OSError, EOFError) as error:
        raise InputError(f"{path} is truncated or damaged. Copy it again.") from error


def read_text(path: Path) -> str:
    """Return a file's text, with plain minus signs and spaces."""
    content = read_bytes(path)
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:400].count(0) > min(len(content), 400) / 3:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:  # numbers are the same in every older encoding
        text = content.decode("cp1252", errors="replace")
    return text.translate(_TYPOGRAPHY)
