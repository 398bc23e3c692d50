"""A hub with arms, side branches and cores, as in a star-forming cloud."""

from __future__ import annotations

import numpy as np

from filutils.datasets.drawing import box_around, draw_cores, log_uniform, ridge_stamp, wander
from filutils.datasets.model import Core, Scene, TrueCrest
from filutils.datasets.scenes import cirrus

_ARMS = 5
_ARM, _BRANCH = 0.42, 0.16  # their lengths, in sides of the map
_FORKS = (0.4, 0.72)  # the places of the side branches along an arm
_CORE_SPACING = 11  # beams


def _curve(
    rng: np.random.Generator, start: np.ndarray, heading: float, length: float
) -> np.ndarray:
    bend = wander(rng, int(length), length / 7)
    angle = heading + 0.22 * (bend - bend[0] * np.linspace(1, 0, len(bend)))
    return start + np.cumsum(np.column_stack([np.cos(angle), np.sin(angle)]), axis=0)


def network(seed: int = 0, size: int = 512, beam: float = 4.0) -> Scene:
    """Return five arms that meet in a hub, with fainter side branches and cores, on cirrus.

    The arms are 2.5 to 4 beams wide, and the branches 2. The cloud's mean is about 23.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    size : int
        The side of the map in pixels.
    beam : float
        FWHM in pixels.
    """
    rng, base = np.random.default_rng([seed, 4]), cirrus(seed, size, beam).image
    hub, first = size * rng.uniform(0.47, 0.53, 2), rng.uniform(0, 2 * np.pi)
    crests, heights, places = [], [], [hub]
    for heading in first + np.arange(_ARMS) * 2 * np.pi / _ARMS:
        arm, height = _curve(rng, hub, heading, _ARM * size), log_uniform(rng, 30, 70)
        crests.append(TrueCrest(arm, beam * rng.uniform(2.5, 4)))
        heights.append(height)
        for share, side in zip(_FORKS, (1, -1), strict=True):
            branch = _curve(rng, arm[int(share * len(arm))], heading + 0.85 * side, _BRANCH * size)
            crests.append(TrueCrest(branch, 2 * beam))
            heights.append(height * rng.uniform(0.35, 0.6))
        along = np.arange(1, len(arm) / beam / _CORE_SPACING - 0.5) * beam * _CORE_SPACING
        places += list(arm[(along + rng.uniform(-2, 2, len(along)) * beam).astype(int)])
    fourth = np.zeros(base.shape)  # so that filaments merge where they meet, and do not add up
    for crest, height in zip(crests, heights, strict=True):
        box = box_around(crest.xy, 8 * crest.fwhm, base.shape)
        fourth[box] += (height * ridge_stamp(crest.xy, crest.fwhm, 1.5, (4, 8), box, True)[0]) ** 4
    filaments = fourth**0.25
    cores = [
        Core(
            x, y, beam * rng.uniform(0.5, 1.5), log_uniform(rng, 20, 150), rng.uniform(1, 1.5), turn
        )
        for (x, y), turn in zip(places, rng.uniform(0, np.pi, len(places)), strict=True)
    ]
    drawn, catalog = draw_cores(base.shape, cores, beam)
    return Scene(base + filaments + drawn, beam, filaments, crests, catalog, cores)
