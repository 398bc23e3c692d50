"""What a program may rely on: public names, their parameters, flags and columns.

Run as a script, it prints that of the installed version, as kept in fixtures/surface_*.json.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
import warnings
from pathlib import Path

import filutils
from filutils.cli import build_parser


def _parameters(function):
    """Return each parameter as name=default; "*" stands before those that must be named."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    found = []
    for one in parameters:
        if one.kind is one.KEYWORD_ONLY and "*" not in found:
            found.append("*")
        simple = isinstance(one.default, str | int | float | tuple | None)
        default = "" if one.default is one.empty else f"={one.default!r}" if simple else "=..."
        found.append(stars.get(one.kind, "") + one.name + default)
    return found


def _members(name, kind):
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    own = [base for base in kind.__mro__ if base.__module__.startswith("filutils")]
    for member in {*fields, *(member for base in own for member in vars(base))}:
        if not member.startswith("_") or member == "__call__":
            value = getattr(kind, member, None)
            yield (
                f"{name}.{member}",
                _parameters(value) if inspect.isroutine(value) and callable(value) else [],
            )


def names():
    packages = [f"filutils.{x.name}" for x in pkgutil.iter_modules(filutils.__path__)]
    packages = [name for name in packages if "._" not in name]
    found = {}
    for path in ["filutils", "filutils.result", *packages]:
        module = importlib.import_module(path)
        for short in getattr(module, "__all__", ["Band"] * (path == "filutils.result")):
            name, value = f"{path}.{short}", getattr(module, short)
            found[name] = _parameters(value) if callable(value) else []
            found |= _members(name, value) if inspect.isclass(value) else {}
    return dict(sorted(found.items()))


def modules():
    root = Path(filutils.__path__[0])
    paths = (".".join(x.relative_to(root).with_suffix("").parts) for x in root.rglob("*.py"))
    return {"paths": sorted(path.removesuffix(".__init__") for path in paths if path[0] != "_")}


def flags():
    (commands,) = (x for x in build_parser()._actions if isinstance(x, argparse._SubParsersAction))
    return {
        name: sorted(parser._option_string_actions) for name, parser in commands.choices.items()
    }


def columns():
    one = filutils.datasets.web(size=192).to_hdu(unit="H2/cm2")
    bands = {name: x.to_hdu() for name, x in filutils.datasets.three_bands(size=192)[1].items()}
    found = {}
    for kind, data in (("one band", one), ("three bands", bands)):
        result = filutils.extract(data, distance="140pc", progress=False)
        for table in ("filament", "source", "crest", "junction", "profile"):
            found[f"{table}, {kind}"] = getattr(result, f"{table}_table").columns
    dusty = filutils.datasets.dusty_cloud(size=192).bands
    result = filutils.extract(dusty, distance="140pc", progress=False)
    found["source, dust"] = result.edit(remove_sources=[1]).source_table.columns
    found["filament, dust"] = result.filament_table.columns
    found["mass function"] = filutils.dust.mass_function(result).columns
    test = filutils.completeness(one, rounds=1, progress=False)
    for table in ("summary", "filaments", "cores"):
        found[f"completeness {table}"] = getattr(test, table).columns
    return {
        table: [f"{name} [{getattr(x, 'unit', None) or ''}]" for name, x in found[table].items()]
        for table in found
    }


def widgets():
    import yaml

    with open(filutils.__path__[0] + "/napari.yaml", encoding="utf-8") as file:
        return {
            "commands": [one["id"] for one in yaml.safe_load(file)["contributions"]["commands"]]
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part() for part in (names, modules, flags, columns, widgets)}
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        for part, rows in parts.items()
    )
    print("{" + "\n},\n".join(lines) + "\n}}")
