"""Naming bands after their files."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from filutils.errors import InputError

_ENDING = re.compile(r"(\.(fits?|fts))?(\.(gz|bz2|xz|fz|zip))?$", re.IGNORECASE)


def stem(path: str | os.PathLike[str]) -> str:
    """Return a file's name without its FITS and compression endings."""
    return _ENDING.sub("", Path(path).name) or Path(path).name


def band_names(paths: Sequence[str | os.PathLike[str]]) -> list[str]:
    """Name each file by the words of its name that differ from the others'.

    ``AFGL2591_Herschel_70.fits`` and ``AFGL2591_Herschel_160.fits`` give "70" and "160". Files of
    the same name are told apart by their folders. A single file gets the name "".
    """
    if len(paths) == 1:
        return [""]
    stems = [stem(path) for path in paths]
    nested = [f"{Path(path).absolute().parent.name}_{stem(path)}" for path in paths]
    for texts in (stems, nested):
        for names in (_differing(texts), texts):
            if all(names) and len(set(names)) == len(names):
                return names
    raise InputError(
        f"The files {', '.join(map(str, paths))} cannot be told apart by name. "
        "Give each map once, or name the bands yourself."
    )


def _differing(texts: list[str]) -> list[str]:
    words = [re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|.", text, re.DOTALL) for text in texts]
    for end in (0, -1):
        while all(words) and len({each[end] for each in words}) == 1:
            for each in words:
                each.pop(end)
    return ["".join(each).strip("_-. ") for each in words]
