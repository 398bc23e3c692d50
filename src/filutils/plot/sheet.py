"""The six panels of the appendices of Men'shchikov (2013), for any extraction."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from filutils.physics.measure.outlines import crest_lines
from filutils.plot.contents import panel_step
from filutils.plot.panels import panel_grid, show_image
from filutils.plot.stretches import stretch

if TYPE_CHECKING:
    from filutils.extraction.result import Extraction

_PARTIAL, _COLOURS = 4, (400, 32, 2)  # beams: the paper's scales for panels d and e
_NUMBERED = 60  # filaments, beyond which the numbers would hide them


def reconstruction_sheet(result: Extraction) -> Figure:
    """Return the paper's sheet of six panels, for the reference band.

    They are the map, its filaments, the residual, the filaments up to a scale of 4 beams, a
    composite of those up to 400 (red), 32 (green) and 2 beams (blue), and the skeleton, whose 60
    longest filaments have their numbers. Save it with ``savefig``.

    References
    ----------
    Men'shchikov (2013), A&A 560, A63, Appendices B and C.
    """
    name, reference = next(iter(result.bands.items()))
    band, sign, step = reference.map, result.settings.sign, panel_step(result.grid)

    def up_to(beams: float) -> np.ndarray:
        size = min(beams * band.beam.fwhm, max(band.grid.shape))
        return sign * np.asarray(result.filaments_up_to(f"{size}pix", name), float)[::step, ::step]

    image = band.data[::step, ::step].astype(float)
    filaments, fine = reference.components.filaments[::step, ::step].astype(float), up_to(_PARTIAL)
    figure, (a, b, c, d, e, f) = panel_grid(result.grid, 6)
    show = partial(show_image, grid=band.grid, unit=band.unit)
    show(a, "a  Map", image)
    show(b, "b  Filaments", sign * filaments, floor=0)
    show(c, "c  Map minus filaments", image - filaments, like=image)
    show(d, f"d  Filaments up to {_PARTIAL} beams", fine, floor=0)

    planes = [np.ma.filled(stretch(x, 0)(np.nan_to_num(x)), 0) for x in map(up_to, _COLOURS)]
    e.imshow(np.dstack(planes).clip(0, 1), origin="lower", extent=a.images[0].get_extent())
    e.set_title("e  Up to {}, {} and {} beams in red, green, blue".format(*_COLOURS), fontsize=11)

    f.imshow([[0]], ListedColormap(["black"]), origin="lower", extent=a.images[0].get_extent())
    lines = sorted(crest_lines(result.crest_table).items(), key=lambda item: -len(item[1]))
    for rank, (label, xy) in enumerate(lines):
        f.plot(*xy.T, lw=0.8, color=f"C{label % 10}")
        if rank < _NUMBERED:
            f.text(*xy[len(xy) // 2], str(label), color="white", size=6, clip_on=True)
    f.set_title(f"f  Skeleton: {len(lines)} filaments", fontsize=11)
    for axes in e, f:
        axes.set(xlim=a.get_xlim(), ylim=a.get_ylim())
    return figure
