"""How filaments lie to the magnetic field, from the polarization of dust."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from astropy.table import QTable

from filutils.errors import InputError
from filutils.extraction.gas import FIELDS, with_fields, without
from filutils.extraction.result import Extraction
from filutils.physics.measure.columns import plain
from filutils.physics.polarization.orientations import USUAL_BINS, orientation_table
from filutils.reading.maps.messages import warn
from filutils.reading.maps.stokes import open_field

__all__ = ["measure", "relative_orientations"]


def measure(
    result: Extraction,
    stokes: Any = None,
    *,
    q: Any = None,
    u: Any = None,
    i: Any = None,
    field_angle: Any = None,
    error: Any = None,
    beam: Any = None,
    convention: str | None = None,
    north: str | None = None,
) -> Extraction:
    """Return a result with the magnetic field's direction along its crests and filaments.

    Parameters
    ----------
    result : `~filutils.Extraction`
        It is not changed.
    stokes : path or HDUList, optional
        One file with Q and U, as named images or along a STOKES axis, on any grid and in any frame.
    q, u, i : path, HDU or array, optional
        In place of that, each by itself. I is needed only for the polarized fraction.
    field_angle : path, HDU or Quantity, optional
        Or the field's direction, east of north, with its unit. That is the polarization's plus 90
        degrees.
    error : path, HDU, array or number, optional
        That of Q and of U, or of the angle. By default the file's, or else the scatter of the map.
    beam : str or Quantity, optional
        The FWHM of these maps, such as ``"5arcmin"``. By default the header's.
    convention : {"IAU", "COSMO"}, optional
        The sign of U. By default that of POLCCONV, or IAU for HAWC+, POL-2, ALMA and the SMA.
    north : {"icrs", "fk5", "fk4", "galactic"}, optional
        The frame whose north the angles count from. By default that of their own grid.

    Returns
    -------
    `~filutils.Extraction`
        Angles are in degrees, and masked where no polarization is detected.

    Raises
    ------
    InputError
        If the maps do not overlap the result, Q comes without U, or the convention is not known.

    Examples
    --------
    >>> import filutils
    >>> cloud = filutils.datasets.moving_cloud(seed=1, size=192)
    >>> result = filutils.extract(cloud.column, progress=False)
    >>> aligned = filutils.polarization.measure(result, cloud.stokes)
    >>> print(aligned.filament_table["relative_angle"].unit)
    deg
    """
    field = open_field(stokes, dict(locals()), result._band().map)
    aligned = with_fields(replace(without(result, FIELDS), stokes=field))
    if len(table := aligned.filament_table) and np.isnan(plain(table["field_angle"])).all():
        warn("No filament has a field angle. Check that the maps cover them, and their errors.")
    return aligned


def relative_orientations(result: Extraction, bins: int = USUAL_BINS) -> QTable:
    """Return how the field lies to the map's contours, from its faintest part to its brightest.

    The map is smoothed to the beam of the polarization, and each beam's area counts once.

    Parameters
    ----------
    result : `~filutils.Extraction`
        From `measure`. The bins are of column density if its map is one.
    bins : int
        The most bins, of equal area. Each has at least ten beams.

    Returns
    -------
    `~astropy.table.QTable`
        For each bin, the histogram of relative orientations, its shape, and the projected Rayleigh
        statistic. Both are positive where the field runs along the contours.

    References
    ----------
    Soler et al. (2013), ApJ 774, 128; Jow et al. (2018), MNRAS 474, 1018.
    """
    if result.stokes is None:
        raise InputError("The result has no field. Give it to filutils.polarization.measure first.")
    if not isinstance(bins, Integral) or bins < 1:
        raise InputError(f"bins is {bins!r}. Give a whole number from 1.")
    return orientation_table(result._band().map, result.stokes, int(bins))
