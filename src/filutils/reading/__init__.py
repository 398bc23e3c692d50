"""The options that say how to read a map, each declared once. Every way in derives from here."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from filutils.settings import Settings, merged_settings

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class ReadingOption:
    """One keyword argument of `filutils.maps.load_maps`, or of `filutils.Pipeline`.

    One that is `by_band` may be a dict. `metavar` is "FILE" for one that a worker needs as a path.
    """

    name: str
    metavar: str
    help: str
    by_band: bool = True


READING = {
    option.name: option
    for option in (
        ReadingOption(
            "beam", "FWHM", "Such as 18.2arcsec or 0.28x0.20arcsec@-62deg. Default: the header's."
        ),
        ReadingOption(
            "mask",
            "FILE",
            "A FITS image that is not 0 where excluded, or none to ignore the map's.",
        ),
        ReadingOption(
            "region", "FILE", "Use only what is inside: a region file, or a FITS image's 1s.", False
        ),
        ReadingOption("hdu", "HDU", "The HDU's number or name. Default: the science image."),
        ReadingOption("plane", "N", "The plane of a cube, counted from 0."),
        ReadingOption(
            "velocity_range", "RANGE", "Integrate a cube over these velocities, such as 2,8km/s."
        ),
        ReadingOption(
            "pixel_scale",
            "ANGLE",
            "The side of a pixel, such as 3arcsec, for a map without a WCS.",
            False,
        ),
        ReadingOption("distance", "LENGTH", "Distance to the cloud, such as 140pc.", False),
        ReadingOption("unit", "UNIT", "The unit of the pixel values, such as MJy/sr or H2/cm2."),
        ReadingOption("beam_area", "AREA", "The beam's solid angle, such as 469arcsec2."),
        ReadingOption(
            "wavelength",
            "LENGTH",
            "For dust masses, such as 850um. Default: the header's or name's.",
        ),
        ReadingOption(
            "error", "FILE", "A FITS image of 1 sigma errors, or none to ignore the map's own."
        ),
    )
}
#: The user's own objects, which `filutils.Pipeline` takes beside those.
GIVEN = {
    name: ReadingOption(name, "FILE", f"Measure these {name} instead of searching: {kinds}.", False)
    for name, kinds in (
        ("crests", "a skeleton image, a table of points or DS9 lines"),
        ("sources", "a catalog or DS9 regions"),
    )
}
OPTIONS = READING | GIVEN
#: Those that a form has one text box for. The others belong to a map's layer.
TYPED = tuple(name for name in OPTIONS if name not in ("beam", "mask", "hdu", "plane"))
_OWN_BEAM = "FWHM", "That of these data, such as 46arcsec. Default: the header's."
#: The keywords of `filutils.kinematics.measure`, each with its kind of value and its help.
MOTION_OPTIONS = {
    "velocity": ("FILE", "In place of a cube: a map of fitted centroids."),
    "dispersion": ("FILE", "With that, a map of the lines' Gaussian sigmas."),
    "velocity_error": ("FILE", "The centroids' errors. Default: their scatter."),
    "dispersion_error": ("FILE", "The sigmas' errors. Default: their scatter."),
    "beam": _OWN_BEAM,
    "rest_frequency": ("FREQUENCY", "Such as 110.2014GHz. Default: the header's."),
    "tracer": ("NAME", "Such as C18O, or its mass. Default: by the rest frequency."),
}
#: And those of `filutils.polarization.measure`.
FIELD_OPTIONS = {
    "q": ("FILE", "In place of one Stokes file: Q."),
    "u": ("FILE", "With that, U."),
    "i": ("FILE", "With those, I, for the polarized fraction."),
    "field_angle": ("FILE", "Or a map of the field's direction, east of north."),
    "error": ("FILE", "The errors of Q and U, or of the angle. Default: the file's."),
    "beam": _OWN_BEAM,
    "convention": ("NAME", "IAU or COSMO, which differ in the sign of U. Default: the header's."),
    "north": ("FRAME", "Whose north the angles count from, such as galactic. Default: the grid's."),
}
#: Every setting may be given as a keyword of its own.
SHORTCUTS = tuple(info.name for info in Settings.describe())


def with_options(function: Function) -> Function:
    """Show the reading options and the shortcuts in place of a function's ``**options``."""
    signature, kind = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    *own, rest = signature.parameters.values()
    names = [name for name in (*OPTIONS, *SHORTCUTS) if name not in signature.parameters]
    more = [inspect.Parameter(name, kind, default=None) for name in names]
    kept = [] if rest.name == "options" else [rest]
    function.__signature__ = signature.replace(parameters=own + more + kept)  # type: ignore[attr-defined]
    return function


def split_options(
    options: Mapping[str, Any], settings: Settings | Mapping[str, Any] | None
) -> tuple[dict[str, Any], Settings]:
    """Return every reading option, and `settings` changed by the shortcuts among `options`."""
    if unknown := [name for name in options if name not in OPTIONS and name not in SHORTCUTS]:
        raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
    shortcuts = {name: options.get(name) for name in SHORTCUTS}
    return {name: options.get(name) for name in OPTIONS}, merged_settings(settings, **shortcuts)


def declines(error: Any) -> bool:
    """Return whether the option `error` or `mask` says to use none."""
    return error is False or (isinstance(error, str) and error.lower() == "none")
