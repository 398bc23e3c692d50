"""Every column of the filaments' tables, declared once for the tables and for the docs."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, MaskedColumn, QTable
from astropy.utils.masked import Masked

from filutils.engine.sources.photometry import NEGATIVE

_LABEL = ("", "The filament's label in the skeleton and the footprints.")
_ALONG = ("size", "Distance along the crest from its first point.")
_CORES = ("", "Their labels, parted by spaces; masked if there are none.")
_CORE_MASS = ("solMass", "Their summed mass.")

# For each table, each column's kind of unit and its description.
COLUMNS: dict[str, dict[str, tuple[str, str]]] = {
    "filament": {
        "label": _LABEL,
        "x": ("", "Pixel column, from 0, of the point halfway along the crest."),
        "y": ("", "Pixel row, from 0, of the point halfway along the crest."),
        "sky": ("sky", "Sky position of the point halfway along the crest."),
        "length": ("size", "Length of the crest."),
        "length_pc": ("pc", "Length of the crest at the cloud's distance."),
        "orientation": ("deg", "Direction of the long axis, from +x toward +y, 0 to 180."),
        "position_angle": ("deg", "Direction of the long axis, east of north, 0 to 180."),
        "curvature": ("1/size", "Mean turn of the crest per length, in radians, to either side."),
        "margin": ("", "Evidence over the threshold: 1 barely passes, and 2 or more is robust."),
        "significance": ("", "Mean range of scales that show the crest, in steps of scale_factor."),
        "n_cores": ("", "Number of sources that lie on this filament."),
        "n_junctions": ("", "Number of junctions with other filaments."),
        "network": ("", "A number shared by the filaments that are connected through junctions."),
        "fwhm": ("size", "Full width at half maximum of the mean profile, as observed."),
        "fwhm_err": ("size", "Standard error of fwhm."),
        "fwhm_deconvolved": (
            "size",
            "FWHM of the fitted Plummer cylinder before the beam blurs it.",
        ),
        "fwhm_deconvolved_err": ("size", "Standard error of fwhm_deconvolved."),
        "fwhm_pc": ("pc", "Observed width at the cloud's distance."),
        "fwhm_pc_err": ("pc", "Standard error of fwhm_pc."),
        "fwhm_deconvolved_pc": ("pc", "Deconvolved width at the cloud's distance."),
        "fwhm_deconvolved_pc_err": ("pc", "Standard error of fwhm_deconvolved_pc."),
        "index": ("", "Plummer index p: far out, the density falls as radius to the -p."),
        "index_err": ("", "Standard error of index."),
        "flat_radius": ("size", "Radius of the Plummer cylinder's flat centre."),
        "flat_radius_err": ("size", "Standard error of flat_radius."),
        "flat_radius_pc": ("pc", "That radius at the cloud's distance."),
        "flat_radius_pc_err": ("pc", "Standard error of flat_radius_pc."),
        "outer_radius": ("size", "Distance from the crest out to which flux and mass count."),
        "outer_radius_pc": ("pc", "That distance at the cloud's distance."),
        "sum_weight": ("", "0 if the flux is the fitted cylinder's, and 1 if it is a plain sum's."),
        "hwhm_left": ("size", "Observed half width on the left side."),
        "hwhm_right": ("size", "Observed half width on the right side."),
        "brightness": ("map", "Peak of the mean profile, without sources, above the baseline."),
        "brightness_err": ("map", "Standard error of brightness."),
        "background": ("map", "Mean baseline under the crest."),
        "contrast": ("", "Brightness over background; masked unless the background is positive."),
        "snr": ("", "Brightness over the mean background rms along the crest."),
        "flux": ("flux", "Area under the mean profile within outer_radius, times the length."),
        "flux_err": ("flux", "Standard error of flux."),
        "mass": ("solMass", "Mass of that flux, without sources."),
        "mass_err": ("solMass", "Standard error of mass."),
        "mass_per_length": ("solMass/pc", "Mass over length."),
        "mass_per_length_err": ("solMass/pc", "Standard error of mass_per_length."),
        "flags": ("", "Sum of the bits of filutils.measure.Flag."),
        "origin": ("", '"found" by the search, or "user" if it was given, drawn or reshaped.'),
    },
    "crest": {
        "label": _LABEL,
        "x": ("", "Pixel column, from 0."),
        "y": ("", "Pixel row, from 0."),
        "sky": ("sky", "Sky position."),
        "along": _ALONG,
        "along_pc": ("pc", "Distance along the crest at the cloud's distance."),
        "direction": ("deg", "Direction toward the next point, from +x toward +y, 0 to 360."),
        "position_angle": ("deg", "Direction of the crest, east of north, 0 to 180."),
        "brightness": ("map", "The map here, without sources, above the baseline."),
        "background": ("map", "The baseline here."),
        "fwhm": ("size", "Observed width of the mean of the cuts within one FWHM of here."),
    },
    "junction": {
        "junction": ("", "The junction's number, shared by the filaments that meet there."),
        "label": _LABEL,
        "x": ("", "Pixel column of the junction, from 0."),
        "y": ("", "Pixel row of the junction, from 0."),
        "sky": ("sky", "Sky position of the junction."),
        "along": _ALONG,
        "direction": ("deg", "Direction of the crest there, from +x toward +y, 0 to 360."),
        "ends": ("", "Whether the filament ends here, rather than passing through."),
    },
    "network": {
        "network": ("", "The network's number, as in filament_table."),
        "x": ("", "Pixel column, from 0, of the mean of its filaments' middles, by length."),
        "y": ("", "Pixel row, from 0, of that place."),
        "sky": ("sky", "Sky position of that place."),
        "length": ("size", "Summed length of its crests."),
        "length_pc": ("pc", "That length at the cloud's distance."),
        "n_filaments": ("", "Number of its filaments."),
        "members": ("", "Their labels, parted by spaces."),
        "n_hubs": ("", "Number of its hubs."),
        "n_cores": ("", "Number of sources that lie on its filaments."),
        "cores": _CORES,
        "core_mass": _CORE_MASS,
        "mass": ("solMass", "Summed mass of its filaments, without sources."),
        "mass_err": ("solMass", "Their errors, summed in quadrature."),
        "mass_per_length": ("solMass/pc", "Mass over length."),
        "mass_per_length_err": ("solMass/pc", "Standard error of mass_per_length."),
    },
    "hub": {
        "hub": ("", "The hub's number: the lowest of its junctions'."),
        "network": ("", "The network that it belongs to."),
        "x": ("", "Pixel column of its centre, from 0."),
        "y": ("", "Pixel row of its centre, from 0."),
        "sky": ("sky", "Sky position of its centre."),
        "radius": ("size", "Median FWHM of its filaments, plus the spread of its junctions."),
        "radius_pc": ("pc", "That radius at the cloud's distance."),
        "n_arms": ("", "Number of crests that leave that circle; one that runs through is two."),
        "members": ("", "Labels of its filaments, parted by spaces."),
        "n_cores": ("", "Number of sources within the radius."),
        "cores": _CORES,
        "core_mass": _CORE_MASS,
        "flux": ("flux", "Sum of the map within the radius, above its arms' lowest baseline."),
        "flux_err": ("flux", "Standard error of flux, which is that of the baseline."),
        "mass": ("solMass", "Mass of that flux, with the sources."),
        "mass_err": ("solMass", "Standard error of mass."),
    },
    "profile": {
        "label": _LABEL,
        "band": ("", "The band's name; only with several bands."),
        "side": ("", "left, right or both, looking along the crest with y up."),
        "radius": ("size", "Distance from the crest."),
        "radius_pc": ("pc", "Distance from the crest at the cloud's distance."),
        "brightness": ("map", "Robust mean of the cuts, without sources, above the baseline."),
        "brightness_err": ("map", "Standard error of brightness."),
        "baseline": ("map", "The cloud that was subtracted at this radius."),
        "n_cuts": ("", "Number of cuts that reach this radius, summed over the sides."),
    },
    "source": {
        "filament_label": ("", "Label of the filament whose crest is nearest."),
        "filament_distance": ("size", "Distance to that crest."),
        "filament_distance_pc": ("pc", "Distance to that crest at the cloud's distance."),
        "filament_along": ("size", "Position along that crest, from its first point."),
        "filament_along_pc": ("pc", "Position along that crest at the cloud's distance."),
        "on_filament": ("", "Whether it is a core within half a FWHM, or one beam, of that crest."),
    },
    "fit": {
        "label": _LABEL,
        "along": ("size", "Middle of the fitted stretch, along the crest."),
        "amplitude": ("map", "Peak of the model before the beam blurs it."),
        "fwhm": ("size", "Width of the model as observed."),
        "fwhm_deconvolved": ("size", "Width of the model before the beam blurs it."),
        "fwhm_deconvolved_pc": ("pc", "That width at the cloud's distance."),
        "flat_radius": ("size", "Radius of the Plummer cylinder's flat centre."),
        "flat_radius_pc": ("pc", "That radius at the cloud's distance."),
        "index": ("", "Plummer index p: far out, the density falls as radius to the -p."),
        "offset": ("map", "The constant under the profile, if one is fitted."),
        "integral": ("map size", "Area under the model, without the offset, over the fit's range."),
        "mass_per_length": ("solMass/pc", "That area as a mass per length."),
        "central_density": ("1/cm3", "H2 density on the axis, for a cylinder in the sky's plane."),
        "flags": ("", "Sum of the bits of filutils.measure.Flag."),
    },
}


def scaled(values: Any, unit: Any) -> Any:
    """Return `values` times a unit or a Quantity; None, which leaves a column out, for None."""
    return None if unit is None else values * unit


def in_unit(values: Any, unit: u.UnitBase | None) -> Any:
    """Return `values` with the map's unit, if it has one."""
    return values if unit is None else values * unit


def described(values: Any, description: str) -> Any:
    """Return `values` as a column with a description, masked where they are NaN."""
    if isinstance(values, u.Quantity):
        blank = np.isnan(values.value)
        column = Masked(values, mask=blank) if blank.any() else values
    elif isinstance(values, np.ndarray):
        blank = np.isnan(values) if values.dtype.kind == "f" else np.ma.getmask(values)
        column = MaskedColumn(values, mask=blank) if blank.any() else Column(np.asarray(values))
    else:
        column = values
    column.info.description = description
    return column


def declared(table: str, values: dict[str, Any], band: str = "") -> dict[str, Any]:
    """Return the columns of `table` among `values`, in the declared order, named for `band`."""
    descriptions = {}
    for name, (_, description) in COLUMNS[table].items():
        descriptions[name] = description
        if table == "fit":
            descriptions[f"{name}_err"] = f"Standard error of {name}."
    suffix, note = (f"_{band}", f" Band {band}.") if band else ("", "")
    return {
        name + suffix: described(values[name], descriptions[name] + note)
        for name in sorted(values, key=list(descriptions).index)
        if values[name] is not None
    }


def as_table(columns: dict[str, Any], **meta: Any) -> QTable:
    """Return described columns as a table."""
    return QTable(columns, meta=meta, copy=False)


def are_cores(sources: QTable) -> np.ndarray:
    """Return which sources count as cores: all but those flagged for a flux that is negative."""
    flags = plain(sources.columns.get("flags", np.zeros(len(sources))))
    return np.nan_to_num(flags).astype(int) & NEGATIVE == 0


def plain(column: Any) -> np.ndarray:
    """Return a column's values as floats without a unit, NaN where they are masked."""
    values = np.array(getattr(column, "unmasked", column), float)
    values[np.broadcast_to(getattr(column, "mask", False), values.shape)] = np.nan
    return values
