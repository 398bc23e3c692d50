"""Hide objects of a column density in the bands that it is made of, with cores colder inside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from filutils.datasets.spheres import SHELLS
from filutils.engine.scales.blanks import fill_blanks
from filutils.engine.scales.grids import as_image, sample
from filutils.injection.objects import Core, Filament, hide_filament, hide_sphere
from filutils.physics.dust.emission import emissivity, grams_per_molecule, to_surface_brightness
from filutils.reading.maps import Map

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

USUAL_CENTRE = (7.0, 11.0)  # K, in starless cores (Roy et al. 2014, A&A 562, A138)


def hide_in_bands(
    cloud: Extraction,
    filaments: Sequence[Filament],
    cores: Sequence[Core],
    sums: Sequence[float],
    centres: np.ndarray,
) -> dict[str, Map]:
    """Return a cloud's bands with the emission of objects, whose column densities have `sums`.

    A filament has the cloud's temperature. A core has that at its rim, and cools as the square of
    the radius to its kelvin in `centres`.
    """
    assert cloud.dust is not None
    column, *bands = (band.map for band in cloud.bands.values())
    kelvin, settings = fill_blanks(as_image(cloud.dust.temperature.value)), cloud.settings
    grams, hidden = np.multiply(sums, grams_per_molecule(settings)), {}
    for band in bands:
        image, unit = band.data.copy(), to_surface_brightness(band) or 1.0
        for filament, amount in zip(filaments, grams, strict=False):
            glow = emissivity(band.wavelength, np.median(sample(kelvin, filament.xy)), settings)
            shape = np.zeros_like(image)
            total = hide_filament(shape, filament, 1.0, band.beam, column.beam)
            image += shape * (amount * glow / unit / total)
        for core, amount, centre in zip(cores, grams[len(filaments) :], centres, strict=True):
            rim = max(sample(kelvin, np.array([[core.x, core.y]]))[0], centre)
            glow = emissivity(band.wavelength, centre + (rim - centre) * SHELLS**2, settings)
            hide_sphere(image, core, band.beam, column.beam, amount * glow / unit)
        hidden[band.name] = replace(band, data=image)
    return hidden
