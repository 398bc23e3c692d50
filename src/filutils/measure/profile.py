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

from filutils.errors import InputError
from filutils.filaments.curves import Curves
from filutils.maps import Components, Map, to_pixels
from filutils.measure.band import Shape, profile_values
from filutils.measure.columns import as_table, declared, described, in_unit, plain
from filutils.measure.cuts import REACH, Cuts, Sampler
from filutils.measure.fit import ProfileFit, check_model, fit_table, physical_values, solve
from filutils.measure.flags import Flag
from filutils.measure.local import crest_scales
from filutils.measure.physical import particle_weight
from filutils.measure.stack import SIDES, Stack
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
        self._listed: tuple[float, float, int] | None = None  # the table's width, error and flags
        self._cuts, self._map, self._molecular_weight = cuts, band, molecular_weight

    @cached_property
    def _stack(self) -> Stack:
        return Stack(self._cuts)

    @cached_property
    def _shape(self) -> Shape:
        shape = Shape.of(self._stack)
        if self._listed is None:
            return shape
        fwhm, error, flags = self._listed
        return replace(
            shape, widths=np.append(fwhm, shape.widths[1:]), width_error=error, flags=flags
        )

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
        """The map without sources and background, one row per cut; NaN where it is left out."""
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
    def flags(self) -> Flag:
        """What is wrong with `fwhm`, if anything."""
        return Flag(self._shape.flags)

    @property
    def table(self) -> QTable:
        """The mean profile of each side and of both, with the columns of ``profile_table``."""
        values = profile_values([self._shape], [self.label], self._map.grid)
        for name in ("brightness", "brightness_err"):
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
        return Profile(self.label, cuts, self._map, self._molecular_weight)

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

        Parameters
        ----------
        model : {"gaussian", "plummer"}
        side : {"both", "left", "right"}
        max_radius : size, or pair of sizes, optional
            How far from the crest to fit, written as for the beam; a pair is (left, right).
            By default one FWHM for a Gaussian, and the whole profile for a Plummer cylinder.
        offset : bool, optional
            Also fit a constant, for background that was left in or taken out in excess. By
            default only a Plummer cylinder has one: any background takes in some of its wings.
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
        offset = model == "plummer" if offset is None else offset
        solution = solve(self._stack, model, limits, offset, index)
        row = {
            "label": np.array([self.label], np.int32),
            "along": self.along.mean(keepdims=True),
            **physical_values(solution, self._map, self._molecular_weight, offset),
        }
        return ProfileFit(model, side, np.array(limits) * grid.pixel, solution, row, self._map)

    def plot(self, *fits: ProfileFit | str, ax: Any = None) -> Any:
        """Draw the profile with `fits`, which may be names of models, and return the axes."""
        from filutils.plot.filaments import plot_profile

        return plot_profile(self, fits, ax=ax)

    def __repr__(self) -> str:
        width = self._shape.widths[0] * self._map.grid.pixel
        shown = "no width" if np.isnan(width) else f"FWHM {width:.3g}"
        return f"<Profile of filament {self.label}: {len(self)} cuts, {shown}>"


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
) -> Profile:
    """Return the cuts across one filament, one for each point of its crest.

    Parameters
    ----------
    components : Components
        The band to measure. Its sources and background are subtracted.
    crest_table : `~astropy.table.QTable`
        The crests of all filaments, from `catalog_filaments`.
    label : int
        The filament.
    max_radius, step : size, optional
        The reach of the cuts, and their sampling, written as for the beam. By default 4 FWHM,
        and an eighth of the FWHM.
    avoid_neighbours : bool
        Stop each cut before it reaches another filament.
    filament_table : `~astropy.table.QTable`, optional
        Gives the widths by which the cuts are laid out. Unless the other options change the cuts,
        the profile then has the table's `fwhm`, `fwhm_err` and their flags.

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
    grid, name = band.grid, f"fwhm_{band.name}"
    xy = np.column_stack([plain(crest_table[axis]) for axis in "xy"])
    local = plain(crest_table[name if name in crest_table.colnames else "fwhm"]) / grid.pixel.value

    listed = _listed(filament_table, band)

    def width_of(which: int) -> float:
        if which in listed and np.isfinite(listed[which][0]):
            return max(listed[which][0], band.beam.fwhm)
        known = local[(labels == which) & np.isfinite(local)]
        return max(float(np.median(known)), band.beam.fwhm) if len(known) else 2 * band.beam.fwhm

    width = width_of(label)
    reach = REACH * width if max_radius is None else to_pixels(max_radius, grid, "max_radius")
    spacing = min(width, reach) / 8 if step is None else to_pixels(step, grid, "step")
    count = math.floor(reach / spacing + 1e-6)
    if not 2 <= count <= 2000:
        raise InputError(f"max_radius spans {count} steps. Choose a step that gives 2 to 2000.")

    # Only the neighbourhood matters, however large the map.
    own, margin = xy[labels == label], reach + max(reach, 3 * np.fmax.reduce(local, initial=0))
    around = ((xy > own.min(0) - margin) & (xy < own.max(0) + margin)).all(1)
    near = np.unique(labels[around])
    rows = np.flatnonzero(np.isin(labels, near))
    rows = rows[np.lexsort((plain(crest_table["along"])[rows], labels[rows]))]
    corner = np.maximum(xy[rows].min(0) - reach - 3, 0).astype(int)
    far = (xy[rows].max(0) + reach + 4).astype(int)
    box = np.s_[corner[1] : far[1], corner[0] : far[0]]
    images = {n: getattr(components, n)[box] for n in ("filaments", "sources", "background", "rms")}
    cropped = Components(replace(band, data=band.data[box]), sign=components.sign, **images)

    starts = np.append(np.searchsorted(labels[rows], near), len(rows))
    angle = np.radians(plain(crest_table["direction"])[rows])
    along = plain(crest_table["along"])[rows] / grid.pixel.value
    curves = Curves(
        xy=xy[rows] - corner,
        tangent=np.column_stack([np.cos(angle), np.sin(angle)]),
        along=along,
        starts=starts,
        length=along[starts[1:] - 1],
        width=np.array([width_of(which) for which in near]),
        closed=np.zeros(len(near), bool),
        margin=np.full(len(near), np.nan),
    )
    [cuts] = Sampler(cropped, curves, curves.width).cuts(
        np.flatnonzero(near == label),
        [spacing],
        count,
        every_point=True,
        avoid_neighbours=avoid_neighbours,
    )
    weight = crest_table.meta.get("mean_molecular_weight", Settings().mean_molecular_weight)
    profile = Profile(int(label), cuts, band, particle_weight(band, weight))
    if max_radius is None and step is None and avoid_neighbours:
        profile._listed = listed.get(label)
    return profile


def _listed(filaments: QTable | None, band: Map) -> dict[int, tuple[float, float, int]]:
    """Return each filament's width and its error in pixels, and the flags that bear on them."""
    if filaments is None:
        return {}
    suffix = f"_{band.name}" if f"fwhm_err_{band.name}" in filaments.colnames else ""
    fwhm, error = (
        plain(filaments[n + suffix]) / band.grid.pixel.value for n in ("fwhm", "fwhm_err")
    )
    flags = np.asarray(filaments["flags" + suffix]) & ~int(Flag.EDGE | Flag.SHORT | Flag.RING)
    rows = zip(fwhm.tolist(), error.tolist(), flags.tolist(), strict=True)
    return dict(zip(filaments["label"].tolist(), rows, strict=True))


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
