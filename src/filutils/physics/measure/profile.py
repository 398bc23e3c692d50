"""The radial profile of one filament, or of a stretch of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from filutils.engine.filaments.curves import Curves
from filutils.errors import InputError
from filutils.physics.measure.columns import as_table, declared, described, in_unit, plain
from filutils.physics.measure.cuts import Cuts, Sampler, without_neighbours
from filutils.physics.measure.fit import (
    ProfileFit,
    Solution,
    check_model,
    fit_table,
    physical_values,
    solve,
)
from filutils.physics.measure.flags import Flag
from filutils.physics.measure.local import crest_scales
from filutils.physics.measure.physical import particle_weight
from filutils.physics.measure.shape import (
    Measured,
    Shape,
    laid_out_for,
    measure_filaments,
    profile_values,
)
from filutils.physics.measure.stack import SIDES, Stack
from filutils.reading.maps import Components, Map, to_pixels
from filutils.runtime.threads import serial_blas
from filutils.settings import Settings


class Profile:
    """Cuts across a filament and their robust mean, from `filutils.Extraction.profile`.

    ``profile[i]`` is the profile of one cut, and ``profile[i:j]`` that of several. Left and
    right are as seen along the crest, with y up.

    Attributes
    ----------
    label : int
        The filament's label.
    """

    def __init__(self, label: int, cuts: Cuts, band: Map, molecular_weight: float) -> None:
        self.label = label
        self._cuts, self._map, self._molecular_weight = cuts, band, molecular_weight
        self._baseline, self._sign = np.zeros(len(cuts.offsets)), 1
        self._whole: Measured | None = None  # of all the filament, if these are its default cuts
        self._outer_radius = math.nan

    @cached_property
    def _stack(self) -> Stack:
        stack = Stack(self._cuts)
        if self._whole:
            stack.mean = np.interp(self._cuts.offsets, self._whole.cuts.offsets, self._whole.mean)
            stack.count = stack.count * np.isfinite(stack.mean)
        return stack

    @cached_property
    def _shape(self) -> Shape:
        return self._whole.shape if self._whole else Shape.of_stack(self._stack, self._baseline)

    def _size(self, pixels: float) -> Any:
        return described(np.array([pixels]) * self._map.grid.pixel, "")[0]

    @property
    def offsets(self) -> u.Quantity:
        """The distances from the crest of the columns of `cuts`; negative on the left."""
        return self._cuts.offsets * self._map.grid.pixel

    @property
    def along(self) -> u.Quantity:
        """The distance along the crest of each row of `cuts`."""
        return self._cuts.along * self._map.grid.pixel

    @property
    def cuts(self) -> Any:
        """The map without sources and baseline, one row per cut; NaN where it is left out."""
        return in_unit(self._cuts.values.copy(), self._map.unit)

    @property
    def beam(self) -> u.Quantity:
        """The beam's FWHM across the crest."""
        return self._size(self._cuts.beam)

    @property
    def fwhm(self) -> u.Quantity:
        """The observed width at half maximum, without a model; masked if there is none."""
        return self._size(self._shape.widths[0])

    @property
    def fwhm_err(self) -> u.Quantity:
        """The standard error of `fwhm`."""
        return self._size(self._shape.width_error)

    @property
    def outer_radius(self) -> u.Quantity:
        """The distance from the crest out to which the filament's flux and mass count."""
        return self._size(self._outer_radius)

    @property
    def flags(self) -> Flag:
        """What is wrong with the profile, if anything."""
        return Flag(self._shape.flags)

    @property
    def table(self) -> QTable:
        """The mean profile of each side and of both, with the columns of ``profile_table``."""
        values = profile_values([self._shape], [self.label], self._map.grid, self._sign)
        for name in ("brightness", "brightness_err", "baseline"):
            values[name] = in_unit(values[name], self._map.unit)
        return as_table(declared("profile", values))

    def side(self, side: str = "both") -> QTable:
        """Return the rows of `table` for "left", "right" or "both"."""
        _check_side(side)
        table = self.table
        return table[table["side"] == side]

    def __len__(self) -> int:
        return len(self._cuts.along)

    def __getitem__(self, which: int | slice) -> Profile:
        rows = np.sort(np.atleast_1d(np.arange(len(self))[which]))
        if not len(rows):
            raise InputError(f"{which} holds no cut. The profile has {len(self)}.")
        cuts = replace(self._cuts, values=self._cuts.values[rows], along=self._cuts.along[rows])
        part = Profile(self.label, cuts, self._map, self._molecular_weight)
        part._baseline, part._sign = self._baseline, self._sign
        part._outer_radius = self._outer_radius
        return part

    def split(self, length: Any) -> list[Profile]:
        """Return the profiles of equal stretches of about `length`, written as for the beam."""
        size = to_pixels(length, self._map.grid, "length") / self._cuts.spacing
        count = min(max(round(len(self) / size), 1), len(self))
        return [self[len(self) * k // count : len(self) * (k + 1) // count] for k in range(count)]

    def fit(
        self,
        model: str = "gaussian",
        *,
        side: str = "both",
        max_radius: Any = None,
        offset: bool | None = None,
        index: float | None = None,
    ) -> ProfileFit:
        """Fit a model that is centred on the crest and blurred by the beam.

        Without options, "plummer" gives the fit that ``filament_table`` quotes, whose errors
        include the cloud. Any other fit takes the baseline as known.

        Parameters
        ----------
        model : {"gaussian", "plummer"}
        side : {"both", "left", "right"}
        max_radius : size, or pair of sizes, optional
            How far from the crest to fit, written as for the beam; a pair is (left, right).
            By default one FWHM for a Gaussian, and the whole profile for a Plummer cylinder.
        offset : bool, optional
            Also fit a constant, for background that was left in or taken out in excess. By
            default only a Plummer cylinder has one.
        index : float, optional
            Hold the Plummer index at this value.

        Returns
        -------
        ProfileFit
            A fit that fails has masked values and `Flag.FIT_FAILED`.
        """
        check_model(model)
        _check_side(side)
        if index is not None and not (model == "plummer" and 1.05 < index < 12):
            raise InputError(f'index is {index!r}. Give one from 1.1 to 11, with "plummer".')
        several = isinstance(max_radius, (tuple, list)) or np.ndim(max_radius) > 0
        pair = list(max_radius) if several else [max_radius] * 2
        if len(pair) != 2:
            raise InputError(f"max_radius is {max_radius!r}. Give one size, or (left, right).")
        grid, reach = self._map.grid, self._cuts.offsets[-1]
        usual = reach if model == "plummer" else np.fmin(self._shape.widths[0], reach)
        left, right = (
            usual if size is None else min(to_pixels(size, grid, "max_radius"), reach)
            for size in pair
        )
        limits = (0.0 if side == "right" else -left, 0.0 if side == "left" else right)
        listed = (model, side) == ("plummer", "both") and max_radius is offset is index is None
        offset = model == "plummer" if offset is None else offset
        if listed and self._whole and self._whole.section:
            solution = _listed_fit(self._whole)
            limits = -self._outer_radius, self._outer_radius
        else:
            solution = solve(self._stack, model, limits, offset, index)
        row = {
            "label": np.array([self.label], np.int32),
            "along": self.along.mean(keepdims=True),
            **physical_values(solution, self._map, self._molecular_weight, offset),
        }
        return ProfileFit(model, side, np.array(limits) * grid.pixel, solution, row, self._map)

    def plot(self, *fits: ProfileFit | str, ax: Any = None, log: bool = False) -> Any:
        """Draw the profile with `fits`, which may be names of models, and return the axes.

        With `log`, both axes are logarithmic.
        """
        from filutils.plot.filaments import plot_profile

        return plot_profile(self, fits, ax=ax, log=log)

    def __repr__(self) -> str:
        width = self._shape.widths[0] * self._map.grid.pixel
        shown = "no width" if np.isnan(width) else f"FWHM {width:.3g}"
        return f"<Profile of filament {self.label}: {len(self)} cuts, {shown}>"


def _listed_fit(whole: Measured) -> Solution:
    """Return the Plummer cylinder of the catalog."""
    assert whole.section
    shape, fitted = whole.shape, whole.section.values
    if shape.flags & Flag.NO_WIDTH:
        blank = dict.fromkeys(fitted, math.nan)
        return Solution(blank, blank, Flag.FIT_FAILED)

    def curve(radius: np.ndarray) -> np.ndarray:
        from filutils.physics.measure.models import PlummerProfile

        parameters = {
            name: fitted[name] for name in ("amplitude", "flat_radius", "index", "offset")
        }
        return PlummerProfile.evaluate(radius, **parameters, beam=whole.cuts.beam)

    return Solution(shape.values, shape.uncertainties, Flag(shape.flags), curve)


def _check_side(side: str) -> None:
    if side not in SIDES:
        raise InputError(f'side is {side!r}. Choose "both", "left" or "right".')


def radial_profile(
    components: Components,
    crest_table: QTable,
    label: int,
    *,
    max_radius: Any = None,
    step: Any = None,
    avoid_neighbours: bool = True,
    filament_table: QTable | None = None,
    profile_table: QTable | None = None,
    settings: Settings | None = None,
) -> Profile:
    """Return the cuts across one filament, one for each point of its crest.

    Parameters
    ----------
    components : Components
        The band to measure. Its sources and the filament's baseline are subtracted.
    crest_table : `~astropy.table.QTable`
        The crests of all filaments, from `catalog_filaments`.
    label : int
        The filament.
    max_radius, step : size, optional
        The reach of the cuts, and their sampling, written as for the beam. By default 4 FWHM
        or a little over the outer radius, and about an eighth of the FWHM.
    avoid_neighbours : bool
        Stop each cut before it reaches another ridge.
    filament_table, profile_table : `~astropy.table.QTable`, optional
        Give the outer radius and the layout of the cuts, so that the profile has their numbers.
    settings : Settings, optional
        Gives the molecular weight and the opacity for masses; by default the table's and the map's.

    Returns
    -------
    Profile
    """
    band, labels = components.map, np.asarray(crest_table["label"])
    if np.ndim(label) or not (labels == label).any():
        known = "Choose a label of filament_table." if len(labels) else "None was found."
        raise InputError(f"There is no filament {label}. {known}")
    if (scales := crest_scales(crest_table, band.grid)) is not None:
        across = replace(band.grid, pixel_scale=band.grid.pixel * scales[1, label])
        band = replace(band, grid=across)
    grid, rows = band.grid, crest_table[labels == label]
    order = np.argsort(plain(rows["along"]), kind="stable")
    x, y, along, angle = (plain(rows[name])[order] for name in ("x", "y", "along", "direction"))
    along, angle, pixel = along / grid.pixel.value, np.radians(angle), grid.pixel.value
    width = (
        None if profile_table is None else laid_out_for(profile_table, grid, band.name).get(label)
    )
    layouts = 1 if width else 3
    if not width:
        local = _of_band(rows, "fwhm", band) / pixel
        local = local[np.isfinite(local)]
        width = max(np.median(local), band.beam.fwhm) if len(local) else 2 * band.beam.fwhm
    tangent, one = np.column_stack([np.cos(angle), np.sin(angle)]), np.ones(1)
    lines = np.column_stack([x, y]), np.array([0, len(x)]), np.zeros(1, bool)
    sampler = Sampler(components, Curves(*lines, tangent, along, along[-1:], width * one, one))

    aperture = np.full((1, 2), np.nan)
    if filament_table is not None:
        row = filament_table[np.asarray(filament_table["label"]) == label]
        listed = _of_band(row, "outer_radius", band) / pixel, _of_band(row, "sum_weight", band)
        aperture[0] = [x[0] if len(x) else np.nan for x in listed]
    with serial_blas():
        whole = measure_filaments(sampler, {0: width}, aperture, layouts)[0]
    radii, width = whole.shape.radii, whole.cuts.width

    reach = radii[-1] if max_radius is None else to_pixels(max_radius, grid, "max_radius")
    spacing = min(radii[1], reach / 8) if step is None else to_pixels(step, grid, "step")
    count = math.floor(reach / spacing + 1e-6)
    if not 2 <= count <= 2000:
        raise InputError(f"max_radius spans {count} steps. Choose a step that gives 2 to 2000.")
    # A neighbour just beyond the end must stop the cuts too.
    more = math.ceil(min(count + 2 * width / spacing, 2000))
    cuts, background = sampler.cuts(0, width, spacing, count + more, every_point=True)
    cuts, part = without_neighbours(cuts) if avoid_neighbours else cuts, slice(more, -more)
    offsets = cuts.offsets[part]
    values = (cuts.values - background)[:, part] + np.interp(
        offsets, whole.cuts.offsets, whole.lift
    )
    weight = crest_table.meta.get("mean_molecular_weight", Settings().mean_molecular_weight)
    settings = settings or Settings(
        mean_molecular_weight=weight, opacity=band.made_with.get("opacity", Settings().opacity)
    )
    cuts = replace(cuts, values=values, offsets=offsets)
    profile = Profile(int(label), cuts, band, particle_weight(band, settings))
    profile._baseline = np.interp(offsets, whole.cuts.offsets, whole.baseline, np.nan, np.nan)
    profile._outer_radius = whole.shape.values.get("outer_radius", math.nan)
    profile._sign = components.sign
    if max_radius is None and step is None and avoid_neighbours:
        profile._whole = whole
    return profile


def _of_band(table: QTable, name: str, band: Map) -> np.ndarray:
    """Return the values of a band's column; none if an earlier release wrote the table."""
    names = [x for x in (f"{name}_{band.name}", name) if x in table.colnames]
    return plain(table[names[0]]) if names else np.zeros(0)


def fit_profiles(profiles: Iterable[Profile], model: str = "gaussian", **options: Any) -> QTable:
    """Fit many profiles, and return a table with a row for each.

    Parameters
    ----------
    profiles : iterable of Profile
        ``map(result.profile, result.filament_table["label"])`` gives all filaments,
        ``profile.split(length)`` the stretches of one, and a `Profile` itself its single cuts.
    model : {"gaussian", "plummer"}
    **options
        Passed to `Profile.fit`.

    Returns
    -------
    `~astropy.table.QTable`
        Without profiles there are no units to give, so it has only ``label`` and ``flags``.
    """
    check_model(model)
    fits = [profile.fit(model, **options) for profile in profiles]
    if not fits:
        none = {name: np.zeros(0, np.int32) for name in ("label", "flags")}
        return as_table(declared("fit", none), model=model)
    return fit_table(fits)
