"""From bands to the dust maps and a catalog with masses, in one call."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from filutils.errors import InputError
from filutils.extraction.pipeline import Pipeline
from filutils.physics.dust.assumptions import spectral_bands
from filutils.physics.dust.mapping import fitted_maps
from filutils.physics.dust.protostars import shows_protostars
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.reading import GIVEN, READING, split_options, with_options
from filutils.reading.maps import Map, load_maps
from filutils.reading.maps.messages import warn
from filutils.settings import Settings

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction
    from filutils.runtime.progress import Progress

COLUMN = "column"  # the name of the band that the fit adds


@with_options
def extract(
    data: Any,
    beam: Any = None,
    *,
    resolution: str = "sharpest",
    zero_level: Any = None,
    calibration_error: Any = None,
    opacity: float | None = None,
    opacity_index: float | None = None,
    mean_molecular_weight: float | None = None,
    workers: int | None = None,
    progress: bool | Progress = True,
    settings: Settings | Mapping[str, Any] | None = None,
    **options: Any,
) -> Extraction:
    """Fit column density and temperature to bands, and extract filaments and cores with masses.

    Filaments are traced and weighed on the column density. Cores are sought in it and in the bands
    beyond 90 um, and are weighed by their own spectra. A band at 70 um tells the protostars.

    Parameters
    ----------
    data : dict of maps by band name, or list of paths
        Three or more bands beyond 90 um, in any unit of brightness and on any grids.
    beam : size or dict of sizes, optional
        By default from the headers.
    resolution, zero_level, calibration_error, opacity, opacity_index, mean_molecular_weight
        As for `fit_maps`.
    workers, progress, settings, **options
        As for `filutils.extract`. `distance` is needed.

    Returns
    -------
    `~filutils.Extraction`
        Its reference band is ``"column"``, and its ``dust`` holds the `DustMaps`.

    Examples
    --------
    >>> import filutils
    >>> bands = filutils.datasets.dusty_cloud(size=160).bands
    >>> cloud = filutils.dust.extract(bands, distance="260pc", progress=False)
    >>> str(cloud.source_table["mass"].unit), str(cloud.dust.temperature.unit)
    ('solMass', 'K')
    """
    reading, settings = split_options(options | {"beam": beam}, settings)
    maps = load_maps(data, **{name: reading[name] for name in READING})
    if parsecs_per_pixel(next(iter(maps.values())).grid) is None:
        raise InputError(
            "Masses need the distance and the pixel scale. Give distance (--distance), such as "
            "260pc; or make the maps alone, with filutils.dust.fit_maps."
        )
    if COLUMN in maps or settings.absorption:
        cause = f"A band is named {COLUMN!r}" if COLUMN in maps else "absorption is set"
        raise InputError(f"{cause}. Give only bands of emission, under other names.")
    named = {"opacity": opacity, "opacity_index": opacity_index}
    named["mean_molecular_weight"] = mean_molecular_weight
    fitting = resolution, zero_level, calibration_error
    dust, settings = fitted_maps(maps, *fitting, settings, named, workers)
    if not any(map(shows_protostars, maps.values())):
        warn("Without a band at 70 um, no core can be told to be protostellar.")
    if settings.detect_in is None:
        cold = [band.name for band in spectral_bands(list(maps.values()))]
        settings = replace(settings, detect_in=[COLUMN, *cold])
    image = dust.column_density
    made = {name: getattr(settings, name) for name in named}
    column = Map(COLUMN, image.value, image.unit, dust.beams["column_density"], dust.grid)
    maps = {COLUMN: replace(column, made_with=made), **maps}
    given = {name: reading[name] for name in GIVEN}
    result = Pipeline(maps, settings=settings, workers=workers, **given).run(progress=progress)
    return replace(result, dust=dust)


def extract_like(cloud: Extraction, bands: Mapping[str, Map], **options: Any) -> Extraction:
    """Return what `extract` gives for other `bands`, with all the assumptions of a `cloud`."""
    assert cloud.dust is not None
    stated = cloud.dust.assumptions
    numbers = {stated[f"LAMBDA{n}"]: n for n in range(1, stated["NBANDS"] + 1)}
    fitted = {
        x.name: numbers[round(x.wavelength or 0, 3)] for x in spectral_bands([*bands.values()])
    }
    for option, card in (("zero_level", "ZERO"), ("calibration_error", "CALERR")):
        options[option] = {name: stated[f"{card}{n}"] for name, n in fitted.items()}
    return extract(bands, resolution=stated["RESOLUTN"], settings=cloud.settings, **options)
