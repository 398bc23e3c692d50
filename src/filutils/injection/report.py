"""The tables of a completeness test."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.stats import binom_conf_interval
from astropy.table import QTable

from filutils.errors import InputError
from filutils.io.destination import adding_files, check_files
from filutils.physics.measure.columns import as_table, described, plain

OBJECT_COLUMNS = {
    "round": "The extraction, from 1, in which the object was injected.",
    "x": "Pixel column of its middle, from 0.",
    "y": "Pixel row of its middle, from 0.",
    "contrast": "Its peak over the local level that relative_to names.",
    "peak": "Its peak as observed.",
    "snr": "Its peak over the local background rms.",
    "length": "Its length; filaments only.",
    "on_filament": "Whether it lies within a beam of one of the map's own crests; cores only.",
    "fwhm": "Its true width as observed.",
    "flux": "Its true flux.",
    "traced": "Share of its crest that was found, away from the map's own; filaments only.",
    "recovered": "Whether it was found.",
    "fwhm_found": "The width that was measured.",
    "flux_found": "The flux that was measured.",
    "mass": "Its true mass, if the reference band is a column density at a distance; cores only.",
    "mass_found": "The mass that was measured; cores only.",
    "mass_err": "The error that was stated for it; cores only.",
    "fwhm_deconvolved": "Its true width before the beam; filaments only.",
    "fwhm_deconvolved_found": "That width as measured; filaments only.",
    "fwhm_deconvolved_err": "The error that was stated for it; filaments only.",
    "index": "Its true Plummer index; filaments only.",
    "index_found": "The index that was measured; filaments only.",
    "index_err": "The error that was stated for it; filaments only.",
    "flux_per_length": "Its true flux per length within the outer radius found; filaments only.",
    "flux_per_length_found": "The flux per length that was measured; filaments only.",
    "flux_per_length_err": "The error that was stated for it; filaments only.",
}
SUMMARY_COLUMNS = {
    "kind": "filament or core.",
    "contrast": "Peak over the local level that relative_to names.",
    "n_hidden": "Number of simulated objects.",
    "n_recovered": "Number of them that were found.",
    "completeness": "Share that was found.",
    "completeness_low": "Lower end of its 68% Wilson interval.",
    "completeness_high": "Upper end of its 68% Wilson interval.",
    "fwhm_bias": "Median of measured over true width, minus 1.",
    "fwhm_scatter": "Half the range between the 16th and 84th percentiles of that ratio.",
    "flux_bias": "Median of measured over true flux, minus 1; for filaments, per length.",
    "flux_scatter": "Half the range between the 16th and 84th percentiles of that ratio.",
    "flux_covered": "Share of filaments whose flux per length is right within its error.",
}
CHANCE_COLUMNS = {
    "kind": "filament, sure filament (of margin 2 or more) or core.",
    "n_found": "Number found in the map.",
    "n_chance": "Number found in its scrambled copy.",
}
SIZE_COLUMNS = {
    "fwhm_low": "The least true width of the cores in this row.",
    "fwhm_high": "The greatest.",
}
_SIZES = 3  # ranges, which part the logarithm of the size evenly
_FIGURE: Any = {"figsize": (14, 3.6), "layout": "constrained"}
_TABLES = {
    "by_size": "completeness_by_size.ecsv",
    "summary": "completeness.ecsv",
    "filaments": "hidden_filaments.ecsv",
    "cores": "hidden_cores.ecsv",
    "chance": "found_by_chance.ecsv",
}
_PICTURE = "completeness.png"
_FILES = (*_TABLES.values(), _PICTURE)


def _bias(objects: QTable, name: str) -> tuple[float, float]:
    ratios = plain(objects[f"{name}_found"]) / plain(objects[name])
    ratios = ratios[np.isfinite(ratios)]
    if not len(ratios):
        return math.nan, math.nan
    low, median, high = np.percentile(ratios, [16, 50, 84])
    return median - 1, (high - low) / 2 if len(ratios) > 2 else math.nan


def _covered(objects: QTable, name: str) -> float:
    if f"{name}_err" not in objects.colnames:
        return math.nan
    true, found, error = (plain(objects[name + ending]) for ending in ("", "_found", "_err"))
    known = np.isfinite(found + error)
    return float(np.mean((abs(found - true) <= error)[known])) if known.any() else math.nan


def _summary(groups: list[tuple[str, QTable]], meta: Any) -> QTable:
    """Return one row for each contrast in each group of objects, which comes with its kind."""
    rows = []
    for kind, table in groups:
        flux = "flux_per_length" if "flux_per_length" in table.colnames else "flux"
        for contrast in np.unique(plain(table["contrast"])):
            objects = table[table["contrast"] == contrast]
            count, found = len(objects), int(objects["recovered"].sum())
            low, high = binom_conf_interval(found, count, interval="wilson")
            biases = (*_bias(objects, "fwhm"), *_bias(objects, flux), _covered(objects, flux))
            rows.append((kind, contrast, count, found, found / count, low, high, *biases))
    columns = {}
    for index, (name, description) in enumerate(SUMMARY_COLUMNS.items()):
        columns[name] = described(np.array([row[index] for row in rows]), description)
        if columns[name].dtype.kind == "f":
            columns[name].info.format = ".3g"
    return as_table(columns, **meta)


def summarise(filaments: QTable, cores: QTable) -> QTable:
    """Return one row for each kind of object and each contrast."""
    return _summary([("filament", filaments), ("core", cores)], filaments.meta)


@dataclass(frozen=True, eq=False, repr=False)
class Completeness:
    """How well simulated objects were recovered from a map, from `filutils.completeness`.

    Attributes
    ----------
    summary : `~astropy.table.QTable`
        The share recovered and the bias of width and flux, per kind of object and contrast.
    filaments, cores : `~astropy.table.QTable`
        One row per simulated object, with its truth and what was measured.
    chance : `~astropy.table.QTable`
        How many objects the map gave, and how many a scrambled copy of it gave by chance.
    """

    summary: QTable
    filaments: QTable
    cores: QTable
    chance: QTable = field(default_factory=lambda: QTable(names=list(CHANCE_COLUMNS)))

    @property
    def relative_to(self) -> str:
        """What contrasts are relative to: "background" or "rms"."""
        return str(self.summary.meta["relative_to"])

    @property
    def by_size(self) -> QTable:
        """The cores' rows of `summary`, for each of three ranges of their size."""
        sizes = plain(self.cores["fwhm"])
        edges = np.geomspace(sizes.min(), sizes.max(), _SIZES + 1) if len(sizes) else np.ones(2)
        ranges = np.digitize(sizes, edges[1:-1].round(6))
        groups = {index: self.cores[ranges == index] for index in np.unique(ranges)}
        table = _summary([("core", group) for group in groups.values()], self.cores.meta)
        counts = [len(np.unique(plain(group["contrast"]))) for group in groups.values()]
        first = np.repeat(list(groups), counts).astype(int)
        for end, (name, description) in enumerate(SIZE_COLUMNS.items()):
            column = described(edges[first + end] * self.cores["fwhm"].unit, description)
            table.add_column(column, index=1 + end, name=name)
        return table

    def limit(self, kind: str, share: float = 0.9) -> float:
        """Return the contrast above which `share` of the objects are recovered.

        Parameters
        ----------
        kind : {"filament", "core"}
        share : float

        Returns
        -------
        float
            Interpolated between the tested contrasts. It is the lowest of them if all reach
            `share`, and NaN if the highest does not.
        """
        if kind not in ("filament", "core") or not 0 < share <= 1:
            raise InputError('Give "filament" or "core", and a share above 0 and at most 1.')
        rows = self.summary[self.summary["kind"] == kind]
        contrast, found = plain(rows["contrast"]), plain(rows["completeness"])
        if not len(rows) or found[-1] < share:
            return math.nan
        short = np.flatnonzero(found < share)
        if not len(short):
            return float(contrast[0])
        pair = slice(short[-1], short[-1] + 2)
        return float(np.exp(np.interp(share, found[pair], np.log(contrast[pair]))))

    def plot(self, figure: Any = None) -> Any:
        """Draw the share recovered, the biases and the share by size, and return the figure.

        Parameters
        ----------
        figure : `~matplotlib.figure.Figure`, optional
            By default a new one from pyplot.
        """
        from filutils.plot.filaments import plot_completeness

        if figure is None:
            from matplotlib import pyplot

            figure = pyplot.figure(**_FIGURE)
        panels = zip(figure.subplots(1, 4), ("completeness", "fwhm", "flux", "size"), strict=True)
        for ax, show in panels:
            plot_completeness(self, show, ax=ax)
        return figure

    def write(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the tables as ECSV and the plot as PNG, and return the folder's path.

        Parameters
        ----------
        folder : path
            Made if it does not exist. It may be a results folder.
        overwrite : bool
            Replace an earlier test's files. Other files are left alone.
        """
        from matplotlib.figure import Figure

        path = self.check_folder(folder, overwrite)
        figure = self.plot(Figure(**_FIGURE))
        with adding_files(path, _FILES) as stage:
            for name, file in _TABLES.items():
                getattr(self, name).write(stage / file)
            figure.savefig(stage / _PICTURE, dpi=150)
        return path

    @staticmethod
    def check_folder(folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Return the path that `write` would use, or raise the `InputError` that it would."""
        return check_files(folder, _FILES, overwrite, "a completeness test")

    def __repr__(self) -> str:
        parts = [
            f"{int(table['recovered'].sum())} of {len(table)} {name}"
            for name, table in (("filaments", self.filaments), ("cores", self.cores))
        ]
        return f"<Completeness: {' and '.join(parts)} recovered>"
