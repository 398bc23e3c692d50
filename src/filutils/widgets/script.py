"""The script that reproduces a result. Names and paths enter it only as string literals."""

from __future__ import annotations

import base64
import os
import textwrap
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from filutils._version import __version__
from filutils.settings import Settings
from filutils.widgets.drawn import Drawn
from filutils.widgets.request import Request

_UNPACK = '''def unpack(shape, text):
    """Return a mask, True where pixels are excluded."""
    bits = np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
    return np.unpackbits(bits, count=shape[0] * shape[1]).reshape(shape).astype(bool)
'''


def _block(opening: str, items: list[str], closing: str) -> str:
    body = textwrap.indent("".join(f"{item},\n" for item in items), "    ")
    return f"{opening}\n{body}{closing}"


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return _block("{", [f"{name!r}: {_literal(each)}" for name, each in value.items()], "}")
    if isinstance(value, np.ndarray):
        text = base64.b64encode(zlib.compress(np.packbits(value).tobytes(), 9)).decode("ascii")
        lines = "\n".join(repr(text[start : start + 76]) for start in range(0, len(text), 76))
        return _block("unpack(", [repr(value.shape), lines], ")")
    if isinstance(value, Drawn):
        return value.code()[1]
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return repr(value.item() if isinstance(value, np.generic) else value)


def reading_code(folder: str | os.PathLike[str]) -> str:
    """Return the expression that opens a results folder."""
    return f"filutils.read({str(Path(folder).expanduser().absolute())!r})"


def edited_script(start: str, edits: Sequence[Mapping[str, Any]]) -> str:
    """Return a script that makes `edits` to the ``result`` that its `start` leaves."""
    calls = []
    for edit in edits:
        arguments = [f"{name}={value!r}" for name, value in edit.items()]
        line = f"result = result.edit({', '.join(arguments)})"
        wrapped = ["\n    ".join(textwrap.wrap(each, 88)) for each in arguments]
        calls.append(line if len(line) < 100 else _block("result = result.edit(", wrapped, ")"))
    return start + "".join(f"{call}\n" for call in calls) + '# result.write("results")\n'


def python_script(request: Request, edits: Sequence[Mapping[str, Any]] = ()) -> str:
    """Return Python that leaves what `request` asks for, after `edits`, in ``result``."""
    codes = {name: one.code for name, one in request.inputs.maps.items()}
    data = codes.get("") or _block("{", [f"{name!r}: {code}" for name, code in codes.items()], "}")
    options, defaults = request.options(), Settings().to_dict()
    # What the user gave as an object, a script calls by the option's name.
    given = {name: x for name, x in request.inputs.given.items() if options.get(name) is x}
    objects = [name for name, value in given.items() if not isinstance(value, Drawn)]
    arguments = [data, *(f"{n}={n if n in objects else _literal(v)}" for n, v in options.items())]
    values = request.settings.to_dict()
    if changed := [
        f"{name}={value!r}" for name, value in values.items() if value != defaults[name]
    ]:
        arguments.append(_block("settings=filutils.Settings(", changed, ")"))
    mask = options.get("mask")
    masks = mask.values() if isinstance(mask, Mapping) else [mask]
    head = "import filutils\n\n"
    imports = {value.code()[0] for value in given.values() if isinstance(value, Drawn)} - {""}
    if any(one.needs_fits for one in request.inputs.maps.values()):
        imports.add("from astropy.io import fits")
    head = "\n".join([*sorted(imports), "", head]).lstrip()
    if any(isinstance(each, np.ndarray) for each in masks):
        head = f"import base64\nimport zlib\n\nimport numpy as np\n\n{head}\n{_UNPACK}\n\n"
    return edited_script(
        f"# Settings that are not named have the defaults of filutils {__version__}.\n{head}"
        f"{_block('result = filutils.extract(', arguments, ')')}\n",
        edits,
    )
