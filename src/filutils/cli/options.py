"""The options that subcommands share, and what they mean to the engine."""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Collection
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from filutils.errors import InputError
from filutils.reading import GIVEN, OPTIONS, READING, declines
from filutils.settings import Settings

if TYPE_CHECKING:
    from filutils.reading.maps import Map


def add_map_arguments(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add the maps, and the options that say how to read them, but for those named `without`."""
    parser.usage = "%(prog)s MAP [MAP ...] [--beam FWHM] [--out DIR] [options]"
    parser.add_argument(
        "maps",
        nargs="*",
        metavar="MAP",
        help="A FITS file. Several are bands of one field, named by the part of their names that "
        "differs, or as NAME=FILE.",
    )
    add_reading_arguments(parser, without=without)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def add_reading_arguments(
    parser: argparse.ArgumentParser, bands: bool = True, without: Collection[str] = ()
) -> argparse._ArgumentGroup:
    """Add the options of `load_maps`, with help on several `bands`, and return their group."""
    flags = ", ".join(_flag(name) for name, option in OPTIONS.items() if option.by_band)
    note = f"With several bands, {flags} take one value for all, one per map, or NAME=VALUE."
    group = parser.add_argument_group("reading the maps", note if bands else None)
    parser.set_defaults(**dict.fromkeys(without))
    for name, option in ((n, option) for n, option in OPTIONS.items() if n not in without):
        how: dict[str, Any] = {"action": "append"} if option.by_band else {}
        how = {"nargs": "+", "action": "extend"} if name == "beam" else how
        group.add_argument(_flag(name), metavar=option.metavar, help=option.help, **how)
    return group


def _thread_count(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]*|-1", text):
        raise argparse.ArgumentTypeError(f"give 1 or more, not {text}")
    return int(text)


def add_output_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    """Add --out, whose default is described by `default`, --overwrite, --workers and --quiet."""
    group = parser.add_argument_group("running and writing")
    group.add_argument("-o", "--out", metavar="DIR", help=f"Results folder. Default: {default}.")
    group.add_argument("--overwrite", action="store_true", help="Replace earlier results there.")
    group.add_argument(
        "--workers", type=_thread_count, metavar="N", help="Threads. Default: all cores."
    )
    group.add_argument("-q", "--quiet", action="store_true", help="Print only warnings and errors.")


def add_setting_arguments(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add a flag for every setting but those named `without`."""
    group = parser.add_argument_group("the method's settings")
    for info in (each for each in Settings.describe() if each.name not in without):
        flag, text = info.name.replace("_", "-"), info.help.replace("%", "%%")
        options: dict[str, Any] = {"metavar": "SIZE"}
        if info.kind == "bool" and info.default:
            flag, text, options = f"no-{flag}", f"Turn off: {text}", {"action": "store_false"}
        elif info.kind == "bool":
            options = {"action": "store_true"}
        elif info.kind == "names":
            options = {"metavar": "NAME,NAME"}
        elif info.kind == "kelvin":
            options = {"metavar": "T"}
        elif info.kind != "size":
            text += f" From {info.low:g} to {info.high:g}. Default: {info.default:g}."
            options = {"type": int if info.kind == "int" else float, "metavar": "N"}
        group.add_argument(f"--{flag}", dest=info.name, default=info.default, help=text, **options)


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Return the settings that the flags ask for."""
    return Settings(**{info.name: getattr(arguments, info.name) for info in Settings.describe()})


def _name_and_value(text: str) -> tuple[str | None, str]:
    name, equals, value = text.partition("=")
    return (name, value) if equals and not os.path.exists(text) else (None, text)


def is_map(word: str) -> bool:
    """Return whether a word of the command line names a map rather than a beam."""
    value = _name_and_value(word)[1]
    return os.path.isfile(value) or bool(re.search(r"(?i)\.(fits?|fts|gz|fz|bz2)$", value))


def map_paths(arguments: argparse.Namespace) -> dict[str, str]:
    """Return the maps' files by band name."""
    from filutils.reading.maps import band_names

    # --beam takes every word that follows it, so maps written after it end up there.
    words = [*arguments.maps, *filter(is_map, arguments.beam or [])]
    if not words:
        raise InputError("No map was given. Name a FITS file, or try `filutils demo`.")
    given, paths = zip(*map(_name_and_value, words), strict=True)
    automatic = given if all(given) else band_names(paths)
    names = [name or other for name, other in zip(given, automatic, strict=True)]
    if len(set(names)) < len(names):
        raise InputError("Two maps have the same band name. Give each its own, as NAME=FILE.")
    return dict(zip(names, paths, strict=True))


def by_band(words: list[str] | None, names: list[str], flag: str) -> dict[str, str] | str | None:
    """Return one value for all bands, or values by name. A bare value is for the bands left."""
    if not words:
        return None
    pairs = [_name_and_value(word) for word in words]
    named = {name: value for name, value in pairs if name is not None}
    bare = [value for name, value in pairs if name is None]
    left = [name for name in names if name not in named]
    if len(pairs) == len(bare) == 1:
        return bare[0]
    if len(bare) not in (0, 1, len(left)) or len(named) + len(bare) < len(pairs):
        raise InputError(
            f"{flag} has {len(words)} values ({', '.join(words)}) for {len(names)} "
            f"map{'s' * (len(names) > 1)}. Give one for all, one per map, or NAME=VALUE."
        )
    return dict(zip(left, bare * len(left) if len(bare) == 1 else bare, strict=False)) | named


def _beam_words(words: list[str]) -> list[str]:
    """Split lists at commas, and rejoin a number with a unit that a space parted from it."""
    beams: list[str] = []
    for word in (part for text in words if not is_map(text) for part in text.split(",") if part):
        if beams and not re.search(r"[\d=]", word):
            beams[-1] += word
        else:
            beams.append(word)
    return beams


def _plane(text: str) -> int | tuple[int, ...]:
    try:
        indices = tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(f"--plane is {text!r}. Give a whole number, counted from 0.") from None
    return indices[0] if len(indices) == 1 else indices


def reading_options(arguments: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    """Return the keyword arguments of `Pipeline` for the bands `names`."""
    given = {name: getattr(arguments, name) for name in OPTIONS}
    given["beam"] = _beam_words(arguments.beam or [])
    found = {
        name: by_band(words, names, _flag(name)) if OPTIONS[name].by_band else words
        for name, words in given.items()
    }
    if isinstance(planes := found["plane"], dict):
        return found | {"plane": {name: _plane(text) for name, text in planes.items()}}
    return found | {"plane": planes and _plane(planes)}


def maps_from(arguments: argparse.Namespace) -> dict[str, Map]:
    """Return the maps, read as the options ask."""
    from filutils.reading.maps import load_maps

    paths = map_paths(arguments)
    given = reading_options(arguments, list(paths))
    return load_maps(paths, **{name: given[name] for name in READING})


def objects_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the user's own crests and sources, as arguments of `extract`."""
    return {name: getattr(arguments, name) for name in GIVEN}


def input_files(arguments: argparse.Namespace) -> list[str]:
    """Return every file that the options name."""
    words = [*(arguments.mask or []), *(arguments.error or [])]
    others = [path for _, path in map(_name_and_value, words) if not declines(path)]
    others += filter(None, (arguments.region, *objects_from(arguments).values()))
    return [*map_paths(arguments).values(), *others]


def output_folder(arguments: argparse.Namespace, ending: str) -> str:
    """Return --out, or else a folder in the current one that is named after the maps."""
    from filutils.reading.maps.names import stem

    stems = [stem(path) for path in map_paths(arguments).values()]
    words = zip(*(re.split(r"(?=[_\-. ])", each) for each in stems), strict=False)
    shared = "".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, words))
    return arguments.out or f"{shared or 'maps'}_{ending}"
