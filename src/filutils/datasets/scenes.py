"""The simulated maps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from filutils.datasets.drawing import (
    beam_noise,
    blur,
    draw_cores,
    draw_filament,
    log_uniform,
    moffat,
    place_crests,
    power_law_field,
)
from filutils.datasets.model import Core, Scene, SimulatedBand, TrueCrest
from filutils.errors import InputError

_TRIES_PER_CORE = 1000


def paper_simulation(seed: int = 0, pixel: float = 6.0, plain: bool = False) -> Scene:
    """Return the simulation of Men'shchikov (2013), Sect. 2.1: 19 sources on a straight filament.

    The paper gives neither the filament's length nor the sources' spacing: 4800" and 120" here.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    pixel : float
        In arcsec; 2 gives the paper's 4800 x 4800 image.
    plain : bool
        Leave out the sources and the background.
    """
    size, beam = round(9600 / pixel), 18 / pixel
    middle, half = size // 2, round(2400 / pixel)
    y, x = np.ogrid[-middle : size - middle, -middle : size - middle]
    filament = blur(moffat(np.hypot(x, np.maximum(abs(y) - half, 0)), 67 / pixel, 0.5), beam)
    filament *= 100 / filament.max()  # 75" wide after the blur
    along = np.arange(middle - half, middle + half + 1)
    crest = TrueCrest(np.column_stack([np.full(along.size, middle), along]), 75 / pixel)
    image = filament + 1.25 * beam_noise(np.random.default_rng(seed), (size, size), beam)
    if plain:
        return Scene(image, beam, filament, [crest], pixel=pixel)
    cores = [Core(middle, middle - k * 120 / pixel, 24 / pixel, 100) for k in range(1, 20)]
    drawn, sources = draw_cores((size, size), cores, beam)  # 30" wide with the beam
    background = 10 * np.exp(-4 * np.log(2) * (x * x + y * y) / (4000 / pixel) ** 2)
    return Scene(image + drawn + background, beam, filament, [crest], sources, cores, pixel)


def noise(seed: int = 0, size: int = 1024, beam: float = 4.0) -> Scene:
    """Return noise of unit deviation, correlated over one beam.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    size : int
        The side of the map in pixels.
    beam : float
        FWHM in pixels.
    """
    image = beam_noise(np.random.default_rng(seed), (size, size), beam)
    return Scene(image, beam, np.zeros_like(image))


def cirrus(seed: int = 0, size: int = 1024, beam: float = 4.0) -> Scene:
    """Return a lognormal, isotropic cloud with noise: no filament and no source.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    size : int
        The side of the map in pixels.
    beam : float
        FWHM in pixels.
    """
    rng = np.random.default_rng(seed)
    cloud = blur(20 * np.exp(0.5 * power_law_field(rng, size)), beam)
    image = cloud + 0.25 * beam_noise(rng, cloud.shape, beam) + rng.normal(0, 0.15, cloud.shape)
    return Scene(image, beam, np.zeros_like(image))


def inject(
    seed: int, base: np.ndarray, beam: float, level: np.ndarray, filaments: int, sources: int
) -> Scene:
    """Return `base` with curved filaments and cores added.

    Filaments are 1.5 to 5 beams wide and 0.2 to 3 times as bright as `level`. Cores are 1 to 2
    beams wide, elliptical, with halos, and 0.2 to 3 times as bright as what lies under them; two
    in three sit on a crest.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    base : ndarray
        The map to add to. Nothing is centred within 5 beams of a NaN or an edge.
    beam : float
        FWHM in pixels.
    level : ndarray
        The brightness that the objects are relative to, at every pixel.
    filaments, sources : int
        How many to add. A map too small for them gets fewer.
    """
    rng = np.random.default_rng([seed, 1])
    usable = ndimage.minimum_filter(np.isfinite(base), int(10 * beam), mode="constant")
    if not usable.any():
        raise InputError("The map has no room for objects. Give one well over 10 beams wide.")
    crests = place_crests(rng, usable, beam, filaments)
    web = np.zeros(base.shape)
    for crest in crests:
        draw_filament(rng, crest, level, web)
    anywhere = np.argwhere(usable)[:, ::-1]
    on_crest = np.vstack([c.xy for c in crests]) if crests else anywhere
    cores: list[Core] = []
    for _ in range(_TRIES_PER_CORE * sources):
        if len(cores) == sources:
            break
        pool = on_crest if len(cores) % 3 else anywhere
        x, y = pool[rng.integers(len(pool))] + rng.uniform(-0.5, 0.5, 2)
        size = beam * rng.uniform(0, 1.7)
        reach = np.hypot(size, beam)
        if all(np.hypot(x - c.x, y - c.y) > reach + np.hypot(c.size, beam) for c in cores):
            at = round(y), round(x)
            peak = (level[at] + web[at]) * log_uniform(rng, 0.2, 3)
            cores.append(Core(x, y, size, peak, *rng.uniform([1, 0, 0], [1.8, np.pi, 0.4])))
    drawn, catalog = draw_cores(base.shape, cores, beam)
    return Scene(base + web + drawn, beam, web, crests, catalog, cores)


def web(seed: int = 0, size: int = 1024, beam: float = 4.0) -> Scene:
    """Return curved, crossing filaments and cores on cirrus.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    size : int
        The side of the map in pixels.
    beam : float
        FWHM in pixels.
    """
    base = cirrus(seed, size, beam).image
    area = (size / beam / 256) ** 2
    return inject(seed, base, beam, blur(base, 8 * beam), round(36 * area), round(240 * area))


def three_bands(seed: int = 0, size: int = 768) -> tuple[Scene, dict[str, SimulatedBand]]:
    """Return `web` in three bands on three grids; most cores fade in one band or two.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    size : int
        The side of the finest map in pixels.

    Returns
    -------
    scene : Scene
        The truth on the finest grid, that of band "250".
    bands : dict of str to SimulatedBand
        The bands "250", "350" and "500".
    """
    scene, rng, pixel = web(seed, size), np.random.default_rng([seed, 2]), 4.5
    cloud = scene.image - draw_cores(scene.image.shape, scene.cores, scene.beam)[0]
    patterns = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]], bool)
    visible = patterns[rng.integers(len(patterns), size=len(scene.cores))]
    bands = {}
    for name, step, shown in zip(("250", "350", "500"), (1, 1.4, 2), visible.T, strict=True):
        beam = scene.beam * step
        cores = [
            replace(c, peak=c.peak * (step if s else 0.02))
            for c, s in zip(scene.cores, shown, strict=True)
        ]
        drawn, catalog = draw_cores(cloud.shape, cores, beam)
        sky = blur(cloud, np.sqrt(beam**2 - scene.beam**2)) + drawn
        image = ndimage.map_coordinates(sky, np.mgrid[: size - 0.999 : step, : size - 0.999 : step])
        image += rng.normal(0, 0.15, image.shape)
        jansky = catalog["flux"] * 1e6 * np.radians(pixel / 3600) ** 2
        bands[name] = SimulatedBand(
            image, pixel * step, pixel * beam, np.where(shown, jansky, np.nan)
        )
    return scene, bands
