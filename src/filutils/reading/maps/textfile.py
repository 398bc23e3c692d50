"""Opening a user's text file, whatever program saved it."""

from __future__ import annotations

import lzma
import os
import zlib
from pathlib import Path

from astropy.utils.data import get_readable_fileobj

from filutils.errors import InputError
from filutils.reading.maps.limits import LIMITS, check_limit

# Among all code pages, one that joins a degree sign with the next digit could win.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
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


def first_bytes(path: Path, count: int) -> bytes:
    """Return up to `count` bytes of a file, unpacked if it is compressed."""
    try:
        with get_readable_fileobj(existing(path).absolute(), "binary") as file:
            return file.read(count)
    except (OSError, EOFError, ImportError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Copy it again.") from error


def read_text(path: Path, limit: str = "MB of text") -> str:
    """Return a file's text, with plain minus signs and spaces. `limit` is a key of `LIMITS`."""
    from charset_normalizer import from_bytes

    content = first_bytes(path, LIMITS[limit][0] * 10**6 + 1)
    check_limit(len(content) / 10**6, limit, path)
    # A table of numbers is no language, so no text is too odd.
    text = from_bytes(content, cp_isolation=_ENCODINGS, threshold=100).best()
    return str(text).translate(_TYPOGRAPHY)
