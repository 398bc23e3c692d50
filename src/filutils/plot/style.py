"""What the plots have in common."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from filutils.physics.measure.columns import plain
from filutils.physics.measure.physical import surface_density

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Legible on light and dark backgrounds, and with any colour vision.
BLUE, ORANGE, GREEN, PINK, GREY = "#2b8cc9", "#e0721a", "#009e73", "#cc79a7", "#8a8a8a"


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or else new axes from pyplot."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def plain_log(axis: Axis, steps: tuple[int, ...] = (1, 2, 5)) -> None:
    """Label a logarithmic axis with plain numbers, at `steps` of each decade if it has few."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=steps if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def with_error(value: Any, error: Any) -> str:
    """Return a value and its error, to the digits that the error allows."""
    number, spread = float(plain(value)), float(plain(error))
    if not spread > 1e-4 * abs(number):
        return f"{number:.4g}"
    places = max(1 - int(np.floor(np.log10(spread * 4))), 0)
    return f"{number:.{places}f} ± {spread:.{places}f}"


def labelled(text: str, values: Any) -> str:
    """Return an axis label with the unit of `values`."""
    unit = getattr(values, "unit", None)
    if unit in (None, u.one):
        return text
    return f"{text} [{'arcsec' if unit == u.arcsec else format(unit, 'unicode')}]"


def height_label(values: Any) -> str:
    """Return the label of an axis of a map's `values`."""
    dust = surface_density(getattr(values, "unit", None), 1.0) is not None
    return labelled("Column density" if dust else "Brightness", values)
