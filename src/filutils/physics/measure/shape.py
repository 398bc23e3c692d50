"""One filament's mean profile on each side, and the numbers that may be quoted of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from filutils.physics.measure.columns import plain, scaled
from filutils.physics.measure.cuts import REACH, STEPS_PER_WIDTH, Cuts, Sampler, without_neighbours
from filutils.physics.measure.fit import INTRINSIC, OF_WINGS
from filutils.physics.measure.flags import Flag, resolution_flag
from filutils.physics.measure.physical import parsecs_per_pixel
from filutils.physics.measure.section import RIM, Section, measure_sections
from filutils.physics.measure.slopes import trimmed_mean
from filutils.physics.measure.stack import NOISE_LENGTH, SIDES, Stack, half_radius
from filutils.reading.maps.model import Grid

WIDTHS = (8, 32)  # that the cuts reach: by default, and at most for a given outer radius
_RELAID = 2.0  # factor by which a width may differ from the one that its cuts were laid out for
_LEAST_SIGMA = 2.0  # of a ridge that has a width
_INDEX = (8.0, 0.7)  # the greatest that is quoted, and the greatest error of ln(index - 1)
_CLOSE = 2.5  # FWHM within which a parallel neighbour crowds a filament


@dataclass(frozen=True, eq=False)
class Shape:
    """The mean profile of one filament. Sizes are pixels, and brightnesses in the map's unit.

    `widths`, and the rows of `profiles`, `errors`, `counts` and `baselines`, are in the order of
    `SIDES`. `values` and their `uncertainties` are those of `Section` that the data settle, and
    its "outer_radius" and "sum_weight".
    """

    radii: np.ndarray
    profiles: np.ndarray
    errors: np.ndarray
    counts: np.ndarray
    baselines: np.ndarray
    widths: np.ndarray
    width_error: float
    flags: int
    values: dict[str, float] = field(default_factory=dict)
    uncertainties: dict[str, float] = field(default_factory=dict)

    @classmethod
    def folded(cls, offsets: np.ndarray, count: np.ndarray, *rows: np.ndarray) -> Shape:
        """Return the shape of a profile, its error and its baseline, without errors or flags."""
        middle, count = len(offsets) // 2, count * np.isfinite(rows[0])
        sums = np.where(count > 0, [count, *(count * row for row in rows)], 0)
        left, right = sums[:, middle::-1], sums[:, middle:]
        both = left + right * (offsets[middle:] > 0)
        counts, *totals = np.stack([both, left, right], axis=1)
        profiles, errors, baselines = totals / np.where(counts > 0, counts, np.nan)
        widths = 2 * offsets[middle + 1] * half_radius(profiles)
        return cls(offsets[middle:], profiles, errors, counts, baselines, widths, math.nan, 0)

    def judged(self, width_error: float, beam: float) -> Shape:
        """Return it with the error of its width, and the flags that follow from that."""
        both, left, right = self.widths
        flags = Flag.NO_WIDTH if np.isnan(both) else resolution_flag(both, width_error, beam)
        flags |= Flag.ASYMMETRIC * bool(left > 2 * right or right > 2 * left)
        return replace(self, width_error=width_error + 0 * both, flags=int(flags))

    @classmethod
    def of_stack(cls, stack: Stack, baseline: np.ndarray) -> Shape:
        """Return the shape of cuts from which the `baseline` is gone."""
        folds = stack.folds()
        shape = cls.folded(stack.cuts.offsets, stack.count, stack.mean, stack.mean, baseline)
        errors = stack.error(folds.reshape(-1, len(stack.count))).reshape(len(SIDES), -1)
        return replace(shape, errors=errors).judged(stack.width_error(folds[0]), stack.cuts.beam)


@dataclass(frozen=True, eq=False)
class Measured:
    """A filament's `shape`, and its `cuts` with their `baseline` taken off.

    The baseline of a cut is the background image less `lift`, which is the same for all cuts: what
    that image has taken of the filament. `mean` is their mean profile.
    """

    shape: Shape
    cuts: Cuts
    mean: np.ndarray
    lift: np.ndarray
    baseline: np.ndarray
    section: Section | None


def _quoted(shape: Shape, section: Section, cuts: Cuts) -> Shape:
    """Return the shape with the values of its section, less those that the data leave open."""
    values, errors = section.values, section.errors
    if section.significance < _LEAST_SIGMA:
        shape = replace(shape, widths=shape.widths * np.nan)
    fwhm = shape.widths[0]
    error = math.hypot(errors["fwhm"] / values["fwhm"] * fwhm, (fwhm - values["fwhm"]) / 1.5)
    shape = shape.judged(error, cuts.beam)
    flags, unknown = Flag(shape.flags), tuple[str, ...]()
    if flags & (Flag.NO_WIDTH | Flag.UNRESOLVED):
        unknown = INTRINSIC
    elif values["index"] > _INDEX[0] or errors["index"] > _INDEX[1] * (values["index"] - 1):
        flags, unknown = flags | Flag.NO_INDEX, OF_WINGS
    reached = shape.radii[shape.counts[0] > 0].max() + shape.radii[1]
    flags |= Flag.EXTRAPOLATED * bool(section.outer_radius > reached)
    flags |= Flag.CROWDED * any(abs(offset) < _CLOSE * fwhm for offset, _ in cuts.neighbours)
    blanks = dict.fromkeys(unknown, math.nan)
    chosen = {"outer_radius": section.outer_radius, "sum_weight": section.sum_weight}
    return replace(
        shape,
        flags=int(flags),
        values=values | chosen | blanks | {"fwhm": fwhm},
        uncertainties=errors | blanks | {"fwhm": shape.width_error},
    )


def measure_filaments(
    sampler: Sampler, widths: dict[int, float], apertures: np.ndarray, layouts: int = 3
) -> dict[int, Measured]:
    """Measure crests of about these `widths`, with cuts that are laid out up to `layouts` times.

    `apertures` has a row for each crest of the sampler, as `measure_sections` takes them.
    """
    found: dict[int, tuple[Cuts, np.ndarray, Section | None]] = {}
    for _ in range(layouts):
        trials, backgrounds = [], []
        for crest, width in widths.items():
            # Cuts of one length are fitted together, so there are few lengths.
            reach = 2 * np.ceil((RIM * apertures[crest, 0] / width + 0.06) / 2)
            count = STEPS_PER_WIDTH * int(min(np.fmax(reach, WIDTHS[0]), WIDTHS[1]))
            cuts, background = sampler.cuts(crest, width, width / STEPS_PER_WIDTH, count)
            trials.append(without_neighbours(cuts))
            backgrounds.append(background)
        crests, widths = list(widths), {}
        sections = measure_sections(trials, apertures[crests])
        for crest, cuts, under, section in zip(crests, trials, backgrounds, sections, strict=True):
            found.setdefault(crest, (cuts, under, section))
            if section and section.significance >= _LEAST_SIGMA:
                found[crest], fwhm = (cuts, under, section), max(section.values["fwhm"], cuts.beam)
                if not 1 / _RELAID < fwhm / cuts.width < _RELAID:
                    widths[crest] = fwhm
    return {crest: _measured(*parts) for crest, parts in found.items()}


def _measured(cuts: Cuts, background: np.ndarray, section: Section | None) -> Measured:
    middle, above = len(cuts.offsets) // 2, cuts.values - background
    counts = np.isfinite(above).sum(0)
    rest = np.where(counts > 0, trimmed_mean(above)[0], np.nan)
    if section is None:  # a level map, or hardly any: there is nothing but the background image
        mean, error, baseline, size = rest, rest * np.nan, 0 * rest, REACH * cuts.width
    else:
        noise = cuts.rms / np.sqrt(np.maximum(counts * cuts.spacing / cuts.beam / NOISE_LENGTH, 1))
        mean, error, baseline = section.profile, np.hypot(section.error, noise), section.baseline
        size = max(REACH * min(section.values["fwhm"], 2 * cuts.width), RIM * section.outer_radius)
    known = np.isfinite(mean - rest)
    lift = (
        np.interp(cuts.offsets, cuts.offsets[known], (mean - rest)[known])
        if known.any()
        else 0 * cuts.offsets
    )
    baseline = baseline + trimmed_mean(cuts.values[:, [middle]])[0] - mean[middle]
    part = abs(cuts.offsets) <= size + cuts.width / STEPS_PER_WIDTH / 2
    shape = Shape.folded(cuts.offsets[part], counts[part], mean[part], error[part], baseline[part])
    if section is None:
        shape = replace(shape, widths=shape.widths * np.nan).judged(math.nan, cuts.beam)
    else:
        shape = _quoted(shape, section, cuts)
    return Measured(shape, replace(cuts, values=above + lift), mean, lift, baseline, section)


def profile_values(shapes: list[Shape], labels: Any, grid: Grid, sign: int) -> dict[str, Any]:
    """Return the rows of profiles that some cut reaches. Brightnesses have no unit yet."""

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=None) if parts else np.zeros(0)

    counts = joined([shape.counts for shape in shapes]).astype(np.int32)
    sizes = np.array([len(shape.radii) for shape in shapes], int)
    reached = counts > 0
    radius = joined([shape.radii for shape in shapes for _ in SIDES])[reached]
    return {
        "label": np.repeat(np.asarray(labels, np.int32), len(SIDES) * sizes)[reached],
        "side": np.repeat(np.tile(SIDES, len(shapes)), np.repeat(sizes, len(SIDES)))[reached],
        "radius": radius * grid.pixel,
        "radius_pc": scaled(radius, parsecs_per_pixel(grid)),
        "brightness": joined([shape.profiles for shape in shapes])[reached],
        "brightness_err": joined([shape.errors for shape in shapes])[reached],
        "baseline": sign * joined([shape.baselines for shape in shapes])[reached],
        "n_cuts": counts[reached],
    }


def laid_out_for(profile_table: Any, grid: Grid, band: str) -> dict[int, float]:
    """Return by label the width in pixels for which a table's profiles of a `band` were cut.

    Cuts of the same layout give the same numbers again.
    """
    radius, labels = plain(profile_table["radius"]), np.asarray(profile_table["label"])
    first = (
        (radius[:-1] == 0) & (radius[1:] > 0) & (np.asarray(profile_table["side"])[1:] == "both")
    )
    if "band" in profile_table.colnames:
        first &= np.asarray(profile_table["band"])[1:] == band
    widths = STEPS_PER_WIDTH * radius[1:][first] / grid.pixel.value
    return dict(zip(labels[1:][first].tolist(), widths.tolist(), strict=True))
