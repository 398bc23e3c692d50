"""Which assumptions about the dust really apply to given maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from filutils.errors import InputError
from filutils.physics.dust.emission import SHORTEST, check_emission, to_surface_brightness
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.reading.maps import Map
from filutils.reading.maps.messages import warn
from filutils.reading.maps.model import is_column_density
from filutils.settings import Settings


def column_band(maps: Sequence[Map]) -> Map | None:
    """Return the first band that is a column density."""
    return next((band for band in maps if is_column_density(band.unit)), None)


def spectral_bands(maps: Sequence[Map]) -> list[Map]:
    """Return the bands whose fluxes tell of cold dust, by wavelength."""
    bright = [band for band in maps if band.wavelength and to_surface_brightness(band)]
    cold = [band for band in bright if (band.wavelength or 0) >= SHORTEST]
    return sorted(cold, key=lambda band: band.wavelength or 0)


def applied_settings(
    maps: Sequence[Map], settings: Settings, stated: Sequence[str] = ()
) -> Settings:
    """Return the `settings` as they apply to `maps`, or raise `InputError` if they cannot.

    What a column density was made with replaces the defaults, except those that are `stated`.
    Another opacity only scales its masses. Any other change would need the bands, so it is left
    out with a warning.
    """
    _check_temperature(maps, settings)
    if (column := column_band(maps)) is None:
        return settings
    usual, values = Settings(), dict(column.made_with)
    if not spectral_bands(maps):
        values = {name: getattr(usual, name) for name in ("opacity", "opacity_index")} | values
    for name, value in list(values.items()):
        asked = getattr(settings, name)
        if asked == value or (asked == getattr(usual, name) and name not in stated):
            continue
        if name == "opacity" and name in column.made_with:
            del values[name]
            continue
        cause = f"was made with {value:g}" if name in column.made_with else "does not state its own"
        warn(
            f"{name}={asked:g} is not applied, since the column density {cause}. "
            "Make that map anew from the bands, with `filutils dust` or filutils.dust.extract."
        )
    return replace(settings, **values)  # type: ignore[arg-type]


def _check_temperature(maps: Sequence[Map], settings: Settings) -> None:
    """Raise `InputError` if a temperature is given, and yet no mass can follow from it."""
    if settings.temperature is None:
        return
    if parsecs_per_pixel(maps[0].grid) is None:
        raise InputError(
            "A temperature is given, but masses need the distance and the pixel scale too. "
            "Give distance (--distance), such as 140pc."
        )
    if settings.absorption:
        raise InputError("Masses do not follow from absorption. Leave out the temperature.")
    if not spectral_bands(maps):
        check_emission(maps[-1])
        raise InputError(f"Masses need a band beyond {SHORTEST:g} um. Leave out the temperature.")
