"""Fit a model to a stack of cuts, with errors that follow from the cuts' scatter."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
import scipy  # its optimize is slow to import, and is loaded on first use
from astropy.table import QTable
from astropy.utils.exceptions import AstropyUserWarning
from scipy import special

from filutils.errors import InputError
from filutils.physics.measure.columns import as_table, declared, described, in_unit, scaled
from filutils.physics.measure.flags import Flag, resolution_flag
from filutils.physics.measure.physical import HYDROGEN_MASS, parsecs_per_pixel, surface_density
from filutils.physics.measure.plummer import area, central_density
from filutils.physics.measure.stack import Stack
from filutils.reading.maps import Map, to_pixels
from filutils.reading.maps.model import FWHM_PER_SIGMA

_QUANTITIES = {
    "gaussian": ("amplitude", "fwhm", "fwhm_deconvolved", "integral", "offset"),
    "plummer": (
        *("amplitude", "fwhm", "fwhm_deconvolved", "integral", "offset"),
        *("flat_radius", "index", "central_density"),
    ),
}
# What a profile cannot tell without wings, and what not if it is unresolved.
OF_WINGS = ("flat_radius", "index", "central_density")
INTRINSIC = ("amplitude", "fwhm_deconvolved", *OF_WINGS)
_INDEX_RANGE = (1.05, 12.0)


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit in pixels and the map's unit. Values and errors are NaN where there is none."""

    values: dict[str, float]
    errors: dict[str, float]
    flags: Flag
    curve: Callable[[np.ndarray], np.ndarray] | None = None


def check_model(model: str) -> None:
    """Raise an `InputError` unless `model` can be fitted."""
    if model not in _QUANTITIES:
        raise InputError(f'There is no model {model!r}. Choose "gaussian" or "plummer".')


def solve(
    stack: Stack, model: str, limits: tuple[float, float], offset: bool, index: float | None
) -> Solution:
    """Fit the mean profile from ``limits[0]`` (left, negative) to ``limits[1]``."""
    from astropy.modeling.fitting import TRFLSQFitter

    blank = dict.fromkeys(_QUANTITIES[model], math.nan)
    failed = Solution(blank, blank, Flag.FIT_FAILED)
    cuts, slack = stack.cuts, 1e-6 * stack.radii[1]
    used = (stack.count > 0) & (cuts.offsets >= limits[0] - slack)
    used &= cuts.offsets <= limits[1] + slack
    # In beams and peaks, so that the fitter's tolerances suit any map.
    x, level = cuts.offsets[used] / cuts.beam, stack.mean[stack.middle]
    guess = np.fmax(stack.widths(stack.value(stack.folds()[0])[None])[0], 0) or cuts.width
    start = _start(model, guess / cuts.beam, offset, index)
    free = [name for name in start.param_names if not start.fixed[name]]
    if not level > 0 or len(np.unique(abs(x))) <= len(free):
        return failed
    weights, fitter = np.sqrt(stack.count[used] / stack.count.max()), TRFLSQFitter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyUserWarning)  # the flag reports a failure
        best = fitter(start, x, stack.mean[used] / level, weights=weights, maxiter=300)
    if not fitter.fit_info.success or not best.parameters[0] > 0:
        return failed

    ends = (x.min(), x.max()) if min(-limits[0], limits[1]) > 0 else (-abs(x).max(), abs(x).max())
    derive = _of_gaussian if model == "gaussian" else _of_plummer

    def slopes(function: Callable[[np.ndarray], Any]) -> np.ndarray:
        steps = 1e-5 * np.eye(len(best.parameters))[[best.param_names.index(n) for n in free]]
        here = best.parameters
        return np.column_stack([(function(here + h) - function(here - h)) / 2e-5 for h in steps])

    # To first order, each result is a weighted sum of the profile, whose error the stack knows.
    design = slopes(lambda p: best.evaluate(x, *p)) * weights[:, None]
    gradients = slopes(lambda p: derive(ends, *p))
    sums = np.zeros((len(gradients), len(used)))
    sums[:, used] = np.nan_to_num(gradients) @ np.linalg.pinv(design, rtol=1e-12) * weights / level
    beam = cuts.beam
    units = np.array([level, beam, beam, level * beam, level, beam, 1, level / beam])[: len(sums)]
    values = dict(zip(blank, derive(ends, *best.parameters) * units, strict=True))
    errors = dict(zip(blank, stack.error(sums) * units, strict=True))

    if not errors["fwhm"] < values["fwhm"] < 4 * abs(x).max() * beam:
        return failed
    unknown: tuple[str, ...] = ()
    flags = resolution_flag(values["fwhm"], errors["fwhm"], beam)
    if flags & Flag.UNRESOLVED:
        unknown = INTRINSIC
    elif any(_pinned(best, name, 0) for name in free):
        return failed
    elif "index" in free and (_pinned(best, "index", 1) or errors["index"] > values["index"]):
        flags, unknown = flags | Flag.NO_INDEX, OF_WINGS
    for name in set(unknown) & set(values):
        values[name] = errors[name] = math.nan
    return Solution(values, errors, flags, lambda radius: level * best(radius / beam))


def _pinned(model: Any, name: str, end: int) -> bool:
    """Return whether a parameter has run to its lower (0) or upper (1) bound."""
    bound = model.bounds[name][end]
    return bound is not None and math.isclose(getattr(model, name).value, bound, rel_tol=0.01)


def _start(model: str, fwhm: float, offset: bool, index: float | None) -> Any:
    from filutils.physics.measure.models import LEAST_RADIUS, GaussianProfile, PlummerProfile

    fixed = {"offset": not offset}
    if model == "gaussian":
        return GaussianProfile(1.0, max(fwhm, 0.5), fixed=fixed, bounds={"fwhm": (0.3, None)})
    first = 2.5 if index is None else index
    radius = math.sqrt(max(fwhm**2 - 1, 0.1) / (2 ** min(2 / (first - 1), 20) - 1)) / 2
    return PlummerProfile(
        1.0,
        max(radius, 2 * LEAST_RADIUS),
        first,
        beam=1.0,
        fixed=fixed | {"index": index is not None},
        bounds={"flat_radius": (LEAST_RADIUS, None), "index": _INDEX_RANGE},
    )


def _of_gaussian(ends: tuple[float, float], peak: float, fwhm: float, offset: float) -> np.ndarray:
    intrinsic = math.sqrt(fwhm**2 - 1) if fwhm > 1 else math.nan
    sigma = fwhm / FWHM_PER_SIGMA
    share = special.ndtr(ends[1] / sigma) - special.ndtr(ends[0] / sigma)
    integral = peak * sigma * math.sqrt(2 * math.pi) * share
    return np.array([peak * fwhm / intrinsic, fwhm, intrinsic, integral, offset])


def _of_plummer(
    ends: tuple[float, float], amplitude: float, radius: float, p: float, offset: float, beam: float
) -> np.ndarray:
    from filutils.physics.measure.models import PlummerProfile

    def seen(r: Any) -> Any:
        return PlummerProfile.evaluate(r, 1.0, radius, p, 0.0, beam)

    intrinsic = 2 * radius * math.sqrt(2 ** min(2 / (p - 1), 100) - 1)
    outside = intrinsic + beam
    while seen(outside) > seen(0.0) / 2:
        outside *= 2
    fwhm = 2 * scipy.optimize.brentq(lambda r: seen(r) - seen(0.0) / 2, 0, outside, maxiter=500)
    integral = amplitude * (area(-ends[0], radius, p) + area(ends[1], radius, p)) / 2
    density = central_density(amplitude, radius, p)
    return np.array([amplitude, fwhm, intrinsic, integral, offset, radius, p, density])


@dataclass(frozen=True, eq=False, repr=False)
class ProfileFit:
    """A model fitted to a `Profile`. ``fit["fwhm"]`` gives a column's value, masked if unknown.

    Attributes
    ----------
    model : str
        "gaussian" or "plummer".
    side : str
        "both", "left" or "right".
    range : Quantity
        The ends of the fitted range; the left one is negative.
    """

    model: str
    side: str
    range: u.Quantity
    _solution: Solution
    _row: dict[str, Any]
    _map: Map

    @property
    def flags(self) -> Flag:
        """What is wrong with the fit, if anything."""
        return self._solution.flags

    @property
    def success(self) -> bool:
        """Whether there is a model; its values may still be masked as unresolved."""
        return not self.flags & Flag.FIT_FAILED

    @property
    def table(self) -> QTable:
        """The results, as a table of one row."""
        return fit_table([self])

    def __getitem__(self, name: str) -> Any:
        if name not in self._row:
            raise KeyError(f"The fit has no {name!r}. It has {', '.join(self.table.colnames)}.")
        return described(self._row[name].copy(), "")[0]

    def __call__(self, radius: Any) -> Any:
        """Return the model as observed at `radius`, a Quantity; NaN if the fit failed."""
        radius, grid = u.Quantity(radius), self._map.grid
        pixels = np.asarray(radius.value * to_pixels(1.0 * radius.unit, grid, "radius"))
        curve = self._solution.curve
        return in_unit(pixels * np.nan if curve is None else curve(pixels), self._map.unit)

    def __repr__(self) -> str:
        names = ("fwhm", "index") if self.model == "plummer" else ("fwhm",)
        shown = [f"{name} {self._row[name][0]:.3g}" for name in names if self.success]
        shown += [str(self.flags.name)] if self.flags else []
        return f"<{self.model.capitalize()} fit of filament {self['label']}: {', '.join(shown)}>"


def physical_values(
    solution: Solution, band: Map, molecular_weight: float, offset: bool
) -> dict[str, Any]:
    """Return a solution's columns, each of one item, in the map's units and the cloud's."""
    pixel, parsecs = band.grid.pixel, parsecs_per_pixel(band.grid)
    bright = 1.0 if band.unit is None else 1.0 * band.unit
    density, per_length, volume = surface_density(band.unit, molecular_weight), None, None
    if density is not None and parsecs is not None:
        per_length = density * parsecs
        volume = (density / parsecs / (molecular_weight * HYDROGEN_MASS)).to(u.cm**-3)
    sources = {
        "amplitude": ("amplitude", bright),
        "fwhm": ("fwhm", pixel),
        "fwhm_deconvolved": ("fwhm_deconvolved", pixel),
        "fwhm_deconvolved_pc": ("fwhm_deconvolved", parsecs),
        "flat_radius": ("flat_radius", pixel),
        "flat_radius_pc": ("flat_radius", parsecs),
        "index": ("index", 1.0),
        "offset": ("offset", bright if offset else None),
        "integral": ("integral", bright * pixel),
        "mass_per_length": ("integral", per_length),
        "central_density": ("central_density", volume),
    }
    return {
        name + suffix: scaled(np.array([numbers[source]]), unit)
        for name, (source, unit) in sources.items()
        for suffix, numbers in (("", solution.values), ("_err", solution.errors))
        if source in numbers and unit is not None
    } | {"flags": np.array([solution.flags], np.int32)}


def fit_table(fits: list[ProfileFit]) -> QTable:
    """Return like fits as a table, one row each."""
    names = fits[0]._row
    if any(fit._row.keys() != names.keys() or fit._map.unit != fits[0]._map.unit for fit in fits):
        raise InputError("The profiles differ in their units. Fit each band by itself.")
    values = {name: np.concatenate([fit._row[name] for fit in fits]) for name in names}
    return as_table(declared("fit", values), model=fits[0].model, side=fits[0].side)
