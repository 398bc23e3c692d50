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
    if isinstance(value, Settings):
        usual, values = Settings().to_dict(), value.to_dict()
        changed = [f"{name}={each!r}" for name, each in values.items() if each != usual[name]]
        return _block("filutils.Settings(", changed, ")")
    if isinstance(value, os.PathLike):
        return repr(os.fspath(value))
    return repr(value.item() if isinstance(value, np.generic) else value)


def reading_code(folder: str | os.PathLike[str]) -> str:
    """Return the expression that opens a results folder."""
    return f"filutils.read({str(Path(folder).expanduser().absolute())!r})"


def call_line(opening: str, arguments: Mapping[str, Any]) -> str:
    """Return the line that gives ``result`` the value of a call that begins with `opening`."""
    listed = [f"{name}={value!r}" for name, value in arguments.items()]
    opening = f"result = {opening}{',' * (not opening.endswith('('))}"
    line = f"{opening}{' ' * opening.endswith(',')}{', '.join(listed)})"
    wrapped = [each if "'" in each else "\n    ".join(textwrap.wrap(each, 88)) for each in listed]
    return line if len(line) < 100 else _block(opening, wrapped, ")")


def finished(start: str, steps: Sequence[str]) -> str:
    """Return a script that takes further `steps` with the ``result`` that its `start` leaves."""
    return start + "".join(f"{step}\n" for step in steps) + '# result.write("results")\n'


def call_code(
    function: str, request: Request, options: Mapping[str, Any]
) -> tuple[str, frozenset[str]]:
    """Return a call with a request's maps and `options`, and the imports that it needs."""
    maps = request.inputs.maps
    codes = {name: one.code for name, one in maps.items()}
    data = codes.get("") or _block("{", [f"{name!r}: {code}" for name, code in codes.items()], "}")
    needs = {need for one in maps.values() for need in one.needs}
    needs |= {"from astropy.io import fits" for one in maps.values() if one.needs_fits}
    arguments = [data]
    for name, value in options.items():
        if isinstance(value, Drawn):
            needs.add(value.code()[0])
        elif value is request.inputs.given.get(name):
            arguments.append(f"{name}={name}")  # an object of the user's goes by the option's name
            continue
        parts = value.values() if isinstance(value, Mapping) else [value]
        needs |= {_UNPACK for part in parts if isinstance(part, np.ndarray)}
        arguments.append(f"{name}={_literal(value)}")
    return _block(f"{function}(", arguments, ")"), frozenset(needs - {""})


def python_script(request: Request, steps: Sequence[str] = ()) -> str:
    """Return Python that leaves what `request` asks for, after `steps`, in ``result``."""
    options = request.options()
    if request.settings != Settings():
        options["settings"] = request.settings
    call, needs = call_code(
        f"filutils.{'dust.' * (request.dust is not None)}extract", request, options
    )
    head = "\n".join([*sorted(needs - {_UNPACK}), "", "import filutils\n\n"]).lstrip()
    if _UNPACK in needs:
        head = f"import base64\nimport zlib\n\nimport numpy as np\n\n{head}\n{_UNPACK}\n\n"
    note = f"# Settings that are not named have the defaults of filutils {__version__}."
    return finished(f"{note}\n{head}result = {call}\n", steps)
