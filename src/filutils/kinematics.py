"""How the gas of filaments and cores moves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from astropy.io import fits

from filutils.errors import InputError
from filutils.extraction.gas import MOTIONS, Gas, crests_of, with_motions, without
from filutils.extraction.result import Extraction
from filutils.physics.kinematics import virial
from filutils.physics.kinematics.spectra import ON, Cuts, less_the_cloud, mean_spectra
from filutils.physics.measure.columns import plain
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.reading.maps.companions import on_other, open_velocities, pixel_ratio, placed_beam
from filutils.reading.maps.cubes import Cube, open_cube
from filutils.reading.maps.messages import warn
from filutils.runtime.threads import serial_blas

__all__ = ["measure", "position_velocity"]


def measure(
    result: Extraction,
    cube: Any = None,
    *,
    velocity: Any = None,
    dispersion: Any = None,
    velocity_error: Any = None,
    dispersion_error: Any = None,
    beam: Any = None,
    rest_frequency: Any = None,
    tracer: Any = None,
) -> Extraction:
    """Return a result with the velocities of its crests, filaments, junctions and sources.

    Parameters
    ----------
    result : `~filutils.Extraction`
        It is not changed.
    cube : path, HDU or `~spectral_cube.SpectralCube`, optional
        Spectra on any grid and in any frame. The gas beside each object is subtracted.
    velocity, dispersion : path, HDU or Quantity, optional
        In place of a cube: maps of fitted centroids, and of Gaussian sigmas, with their units.
    velocity_error, dispersion_error : optional
        Their errors, as such maps or as one Quantity. By default the scatter that they show.
    beam : str or Quantity, optional
        The FWHM of the cube or of those maps, such as ``"46arcsec"``. By default the header's.
    rest_frequency : str or Quantity, optional
        Such as ``"110.2014GHz"``. By default the header's.
    tracer : str or float, optional
        The molecule, such as ``"C18O"``, or its mass in atomic units, for the thermal part of the
        virial ratios. By default that which has a line at the rest frequency.

    Returns
    -------
    `~filutils.Extraction`
        Velocities are in km/s, and gradients in km/s per pc, or per arcmin without a distance.
        They are masked where no line is detected.

    Raises
    ------
    InputError
        If the data do not overlap the map, or lack a spectral axis, a rest frequency or a unit.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.moving_cloud(seed=1, size=192)
    >>> result = filutils.extract(cloud.column, distance="140pc", progress=False)
    >>> moving = filutils.kinematics.measure(result, cloud.cube)
    >>> print(moving.filament_table["gradient_along"].unit)
    km / (pc s)
    """
    maps = {name: x for name, x in locals().items() if name.startswith(("velocity", "dispersion"))}
    band = result._band().map
    data: Any
    if (cube is None) == (velocity is None) or (
        cube is not None and any(x is not None for x in maps.values())
    ):
        raise InputError("Give either a cube, or velocity with or without dispersion.")
    if cube is None:
        data, rest = open_velocities(maps, beam, band)
        size = data.beam
    else:
        data = open_cube(cube, rest_frequency)
        size, rest = placed_beam(data.grid, data.stated_beam, beam, band, "cube"), data.rest
    tracer = virial.tracer_of(rest) if tracer is None else tracer
    mass = virial.USUAL_MASS if tracer is None else virial.tracer_mass(tracer)
    gas = Gas(data, size * pixel_ratio(data.grid, result.grid), mass)
    with serial_blas():
        moving = with_motions(replace(without(result, MOTIONS), gas=gas))
    if cube is not None and str(tracer).upper() in virial.HYPERFINE:
        warn(
            f"The lines of {tracer} have hyperfine structure, for which one Gaussian gives a wrong "
            "centre and width. Fit that structure, and give its maps as velocity and dispersion."
        )
    tables = moving.filament_table, moving.source_table
    if tracer is None and any((plain(x.columns.get("virial_ratio", [])) > 0).any() for x in tables):
        warn(
            f"The tracer is not known, so virial ratios take a molecule of mass {mass:g}, as of "
            "13CO or N2H+. To state it, give tracer (--tracer), such as NH3."
        )
    if any(map(len, tables)) and all(np.isnan(plain(x["velocity"])).all() for x in tables):
        warn("No object has a velocity. Check that the line is in the data, and covers them.")
    return moving


def position_velocity(result: Extraction, label: int, *, subtract: bool = False) -> fits.PrimaryHDU:
    """Return the spectra along a filament's crest as a FITS image, with velocity along y.

    Parameters
    ----------
    result : `~filutils.Extraction`
        From `measure` with a cube.
    label : int
        A label of its ``filament_table``.
    subtract : bool
        Subtract the gas beside the filament.

    Returns
    -------
    `~astropy.io.fits.PrimaryHDU`
        In the cube's unit. Its axes are the distance along the crest, in pc, arcsec or pixels as
        far as those are known, and the velocity in km/s.
    """
    if result.gas is None or not isinstance(cube := result.gas.data, Cube):
        raise InputError("The result has no cube at hand. Give one to filutils.kinematics.measure.")
    if not (crests := [crest for crest in crests_of(result) if crest.label == label]):
        raise InputError(f"There is no filament {label}. Choose a label of filament_table.")
    beams = result._band().map.beam.fwhm, result.gas.beam
    cuts = Cuts.of(crests[0], beams[1] / 2, beams)
    strips = mean_spectra(cube, on_other(cuts.points(beams[1]), result.grid, cube.grid))
    strips = less_the_cloud(strips, np.ones((len(strips), 2), bool)) if subtract else strips
    parsecs = parsecs_per_pixel(result.grid)
    step = cuts.length * (result.grid.pixel if parsecs is None else parsecs)
    header = fits.Header({"CTYPE1": "OFFSET", "CUNIT1": step.unit.to_string("fits"), "CRPIX1": 0.5})
    header.update(CRVAL1=0.0, CDELT1=step.value, **cube.keywords(2), FILAMENT=int(label))
    return fits.PrimaryHDU(np.ascontiguousarray(strips[:, ON].T), header)
