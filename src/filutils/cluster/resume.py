"""Keeping a mosaic's finished tiles, so that a run that was interrupted can go on."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, astuple, replace
from pathlib import Path

import numpy as np

from filutils.cluster.tiles import TileResult, resumable
from filutils.cluster.tiling import Tile
from filutils.engine.filaments.crest import Crest
from filutils.io.scratch import scratch_in
from filutils.io.tables import read_table, write_table

FOLDER = ".filutils-tiles"
_NOTE, _SOURCES = "tile.json", "sources.ecsv"


class KeptTiles:
    """The finished tiles in a `folder`, a subfolder for each."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _home(self, tile: Tile) -> Path:
        sides = (side for box in astuple(tile) for side in box)
        return self.folder / "_".join(f"{side.start}-{side.stop}" for side in sides)

    def keep(self, result: TileResult, warnings: tuple[str, ...]) -> TileResult:
        """Move a worker's result here, and return it as it then is."""
        if result.folder is None:  # a blank tile takes no time
            return result
        if result.sources is not None:
            write_table(result.folder / _SOURCES, result.sources)
        crests = [asdict(replace(crest, xy=crest.xy.tolist())) for crest in result.crests]
        sizes = {path.name: path.stat().st_size for path in result.folder.iterdir()}
        note = {"crests": crests, "warnings": warnings, "sizes": sizes}
        (result.folder / _NOTE).write_text(json.dumps(note), encoding="utf-8")
        for path in result.folder.iterdir():  # or a power cut could leave a tile of zeros
            with open(path, "rb+") as file:
                os.fsync(file.fileno())
        shutil.rmtree(home := self._home(result.tile), ignore_errors=True)
        self.folder.mkdir(parents=True, exist_ok=True)
        return replace(result, folder=result.folder.rename(home))

    def discard(self) -> None:
        """Delete all tiles, of this run and of any other."""
        shutil.rmtree(self.folder.parent, ignore_errors=True)

    def get(self, tile: Tile) -> tuple[TileResult, list[str]] | None:
        """Return a tile and its warnings, or None if it is missing or damaged."""
        home = self._home(tile)
        with suppress(OSError, ValueError, KeyError, TypeError):
            note = json.loads((home / _NOTE).read_text(encoding="utf-8"))
            if all((home / name).stat().st_size == size for name, size in note["sizes"].items()):
                crests = (Crest(**one | {"xy": np.array(one["xy"])}) for one in note["crests"])
                sources = read_table(home / _SOURCES) if _SOURCES in note["sizes"] else None
                return TileResult(tile, home, tuple(crests), sources), note["warnings"]
        return None


@contextmanager
def kept_tiles(out: Path, digest: str) -> Iterator[KeptTiles]:
    """Yield the tiles that a run with this `digest` has left in `out`, and delete any others.

    They stay if the block fails, and are deleted if it succeeds. A second run meanwhile is refused.
    """
    home = out.absolute() / FOLDER
    with resumable(out), scratch_in(out, alone=True):
        for other in home.glob("*") if os.path.isdir(home) else ():
            if other.name != digest:
                shutil.rmtree(other, ignore_errors=True)
        yield (kept := KeptTiles(home / digest))
        kept.discard()
