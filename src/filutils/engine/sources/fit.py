"""Least-squares fits of source shapes, weighted by the covariance of the background.

The residual is whitened once for all sources. Each is then fitted to the low Fourier modes of its
own stamp, where a Gaussian, its shift and the whitening are all simple products.
"""

from __future__ import annotations

import math

import numpy as np

from filutils.engine.background.spectrum import at_wavenumber
from filutils.engine.sources.shapes import (
    FLATTEST,
    FLUX,
    LEAST_RESOLVED,
    MOST_WINGS,
    PARAMETERS,
    VARIANCES,
    WINGS,
    XX,
    XY,
    YY,
    X,
    Y,
    gaussians,
    resolved_share,
)
from filutils.reading.maps.model import FWHM_PER_SIGMA
from filutils.runtime.kernels import inner, kernel
from filutils.runtime.linear import invert

# A prior is a row of: position and its deviation; the logarithm of the moments' trace and its
# deviation; the two components of ellipticity and theirs; the wings and their deviation.
AT_X, AT_Y, AT_SPREAD, SIZE, SIZE_SPREAD, PLUS, CROSS, SHAPE_SPREAD, WING, WING_SPREAD = range(10)
# What a fit reports beside the shape. The flux's doubt is the priors' part of its error. The last
# four are the log of the trace and the wings by the data alone, each with its inverse variance.
SIGNIFICANCE, FLUX_ERROR, FLUX_DOUBT, PEAK_ERROR, SIZE_ERROR = range(5)
OWN_SIZE, SIZE_WEIGHT, OWN_WINGS, WINGS_WEIGHT = range(5, 9)
PRIORS, REPORTED = 10, 9
# A mode of a stamp is a row of its wavenumbers, its gain, the power of its noise, and its value.
_KX, _KY, _GAIN, _NOISE, _REAL, _IMAGINARY = range(6)

_STAMP = 2.75  # the radius of a stamp, in FWHM
_FADING = 0.6  # share of its area over which it fades out
_MODES = 9  # the highest harmonic of a stamp that a source still shows in
_ROLL = 3.0  # harmonics over which their weight falls to nothing
# The gain is held below a power law through this harmonic. Lower modes then count less even in
# white noise, as a filament's errors are smooth. Higher ones count alike in a map and its cutouts.
_LOW_MODES, _STEEPEST = 2.5, 1.5
_STEPS, _SWEEPS = 8, 2  # the most of one fit, and the times that a blend is gone through
_HARMONICS = 8  # of the angle, in which what a fit leaves is resolved: about 30 degrees
# The harmonics of a power of the cosine, by which that is smoothed.
_SMOOTHING = np.cumprod([1, *((_HARMONICS - j) / (_HARMONICS + j + 1) for j in range(_HARMONICS))])
_EXCESS = 3.4  # power left in a direction, over the background's, from which it counts less
_RIDGE_POWER = 0.375  # the power of that excess, squared, by which its weight falls
_UNLIKE = 0.05  # share of a source by which its shape may be wrong, and no ridge is to blame
_WALL = 0.06  # share by which the moments may fall below the beam's, at one sigma
MOST_ELLIPTICAL = 0.85  # an axis ratio of 3.5
_SMALLEST = 0.4  # of the beam's moments
_LONGEST_STEP, _SETTLED = 0.2, 0.003  # relative steps of a fit: the most, and that which ends it


@inner
def _stamp_modes(
    white: np.ndarray, shape: np.ndarray, radius: float, gain: np.ndarray, power: np.ndarray
) -> np.ndarray:
    """Return the modes of one half of a stamp's spectrum.

    The stamp is round and fades out, so that a neighbour counts alike however the grid is turned.
    """
    x0, y0, half = round(shape[X]), round(shape[Y]), math.ceil(radius)
    side, first = 2 * half + 1, math.pi / radius
    top, unit = min(_MODES, half), 2 * math.pi / side
    cos, sin = np.empty((top + 1, side), np.float32), np.empty((top + 1, side), np.float32)
    for j in range(side):
        c, s = math.cos(unit * (j - half)), math.sin(unit * (j - half))
        cos[0, j], sin[0, j] = 1, 0
        for m in range(1, top + 1):
            cos[m, j] = cos[m - 1, j] * c - sin[m - 1, j] * s
            sin[m, j] = sin[m - 1, j] * c + cos[m - 1, j] * s
    even, odd = np.zeros((top + 1, side), np.float32), np.zeros((top + 1, side), np.float32)
    left, right = max(x0 - half, 0), min(x0 + half + 1, white.shape[1])
    row = np.empty(max(right - left, 0), np.float32)
    for y in range(max(y0 - half, 0), min(y0 + half + 1, white.shape[0])):
        for j in range(row.size):
            inside = 1 - ((left + j - shape[X]) ** 2 + (y - shape[Y]) ** 2) / radius**2
            row[j] = white[y, left + j] * min(max(inside / _FADING, 0.0), 1.0)
        for m in range(top + 1):
            c, s = cos[m, y - y0 + half], sin[m, y - y0 + half]
            evens, odds = even[m, left - x0 + half :], odd[m, left - x0 + half :]
            for j in range(row.size):
                evens[j] += c * row[j]
                odds[j] += s * row[j]
    low = first * _LOW_MODES
    anchor = at_wavenumber(gain, low)
    modes, count = np.empty(((top + 1) * (2 * top + 1), 6)), 0
    for m in range(top + 1):
        for n in range(top + 1):
            if m * m + n * n > top * top + top or m + n == 0:
                continue
            cc, cs, sc, ss = 0.0, 0.0, 0.0, 0.0
            for j in range(side):
                cc += even[m, j] * cos[n, j]
                cs += even[m, j] * sin[n, j]
                sc += odd[m, j] * cos[n, j]
                ss += odd[m, j] * sin[n, j]
            k = unit * math.sqrt(m * m + n * n)
            own = at_wavenumber(gain, k)
            damp = min(anchor * (k / low) ** _STEEPEST / own, 1.0)
            damp *= min(max((_MODES - k / first) / _ROLL, 1e-3), 1.0)
            for sign in range(1, -2 if m and n else 0, -2):
                mode = modes[count]
                mode[_KX], mode[_KY], mode[_GAIN] = sign * n * unit, m * unit, damp * own
                mode[_NOISE] = mode[_GAIN] ** 2 * at_wavenumber(power, k)
                mode[_REAL], mode[_IMAGINARY] = damp * (cc - sign * ss), damp * (-sc - sign * cs)
                count += 1
    return modes[:count]


@inner
def _terms(
    shape: np.ndarray, parts: np.ndarray, resolved: float, mode: np.ndarray, x0: int, y0: int
) -> tuple[float, float, float, float, float, float]:
    """Return one mode of a shape of unit flux, whose `gaussians` are `parts`.

    There follow its slopes by the exponent, by the resolved share and by the wings, and the cos and
    sin of the shape's shift from (x0, y0).
    """
    kx, ky = mode[_KX], mode[_KY]
    exponent = -0.5 * (shape[XX] * kx * kx + 2 * shape[XY] * kx * ky + shape[YY] * ky * ky)
    # Single precision is enough for these functions, which are much of a fit's time.
    phase = np.float32(kx * (shape[X] - x0) + ky * (shape[Y] - y0))
    beam = mode[_GAIN] * np.exp(np.float32(exponent * (1 - resolved)))
    own = np.float64(np.exp(np.float32(exponent * resolved * VARIANCES[0])))
    model, steeper, wider, winged = 0.0, 0.0, 0.0, 0.0
    for k in range(len(VARIANCES)):
        part = parts[0, k] * beam * own
        model += part
        steeper += part * parts[2, k]
        wider += part * (VARIANCES[k] - 1) * exponent
        winged += parts[1, k] * beam * own
        own *= own  # each variance is twice the last
    return model, steeper, wider, winged, np.float64(np.cos(phase)), np.float64(np.sin(phase))


@inner
def _add(modes: np.ndarray, shape: np.ndarray, sign: float, x0: int, y0: int, beam: float) -> None:
    parts, resolved = gaussians(shape, beam), resolved_share(shape[XX] + shape[YY], beam)
    for m in range(len(modes)):
        mode = modes[m]
        model, _, _, _, cos, sin = _terms(shape, parts, resolved, mode, x0, y0)
        mode[_REAL] += sign * shape[FLUX] * model * cos
        mode[_IMAGINARY] -= sign * shape[FLUX] * model * sin


@inner
def _downweight_ridges(
    modes: np.ndarray, shape: np.ndarray, x0: int, y0: int, weight: float, beam: float
) -> None:
    """Give less weight to the directions in which a shape leaves more than the background would.

    A ridge under a source shows in one direction only. So the source's flux hardly depends on
    whether that ridge was traced and taken out.
    """
    parts, resolved = gaussians(shape, beam), resolved_share(shape[XX] + shape[YY], beam)
    terms = np.empty((len(modes), 4))  # the model, the data, and cos and sin of twice the angle
    match, norm, noise, fourth = 0.0, 1e-300, 0.0, 0.0
    for m in range(len(modes)):
        kx, ky = modes[m, _KX], modes[m, _KY]
        model, _, _, _, cos, sin = _terms(shape, parts, resolved, modes[m], x0, y0)
        terms[m, 0], terms[m, 1] = model, modes[m, _REAL] * cos - modes[m, _IMAGINARY] * sin
        square = kx * kx + ky * ky
        terms[m, 2], terms[m, 3] = (kx * kx - ky * ky) / square, 2 * kx * ky / square
        match, norm = match + model * terms[m, 1], norm + model * model
        noise += model * model * modes[m, _NOISE]
        fourth += model * model * model * model
    flux = match / norm
    expected = _EXCESS * noise / weight + _UNLIKE * _UNLIKE * flux * flux * fourth + 1e-300
    series = np.zeros((_HARMONICS + 1, 2))
    for m in range(len(modes)):
        left = (terms[m, 1] - flux * terms[m, 0]) * terms[m, 0]
        cos, sin = left * left / expected, 0.0
        for j in range(len(series)):
            series[j, 0] += cos
            series[j, 1] += sin
            cos, sin = cos * terms[m, 2] - sin * terms[m, 3], cos * terms[m, 3] + sin * terms[m, 2]
    for m in range(len(modes)):
        excess, cos, sin = series[0, 0], 2.0, 0.0
        for j in range(1, len(series)):
            cos, sin = cos * terms[m, 2] - sin * terms[m, 3], cos * terms[m, 3] + sin * terms[m, 2]
            excess += _SMOOTHING[j] * (series[j, 0] * cos + series[j, 1] * sin)
        share = math.pow(1 + excess * excess, -_RIDGE_POWER)
        modes[m, _GAIN] *= share
        modes[m, _NOISE] *= share * share * max(_EXCESS * excess, 1.0)
        modes[m, _REAL] *= share
        modes[m, _IMAGINARY] *= share


@inner
def _normal_equations(
    design: np.ndarray, misses: np.ndarray, weights: np.ndarray, normal: np.ndarray, rhs: np.ndarray
) -> None:
    """Fill `normal` and `rhs` from each mode's slopes, and its real and imaginary `misses`.

    About the source's own centre, only its position shows in the imaginary part.
    """
    for i in range(PARAMETERS):
        part, total = int(X <= i <= Y), 0.0
        for m in range(len(weights)):
            total += weights[m] * design[i, m] * misses[part, m]
        rhs[i] = total
        for j in range(i + 1):
            total = 0.0
            for m in range(len(weights) if part == (X <= j <= Y) else 0):
                total += weights[m] * design[i, m] * design[j, m]
            normal[i, j] = normal[j, i] = total


@inner
def _observe(
    normal: np.ndarray, rhs: np.ndarray, slopes: np.ndarray, miss: float, weight: float
) -> None:
    for i in range(PARAMETERS):
        rhs[i] += weight * slopes[i] * miss
        for j in range(PARAMETERS):
            normal[i, j] += weight * slopes[i] * slopes[j]


@inner
def _add_priors(
    normal: np.ndarray, rhs: np.ndarray, shape: np.ndarray, prior: np.ndarray, beam: float
) -> None:
    """Add the priors, which decide what the data of a faint source leave open."""
    for index, centre, spread in (
        (X, prior[AT_X], prior[AT_SPREAD]),
        (Y, prior[AT_Y], prior[AT_SPREAD]),
        (WINGS, prior[WING], prior[WING_SPREAD]),
    ):
        normal[index, index] += spread**-2
        rhs[index] += (centre - shape[index]) * spread**-2
    trace, slopes = shape[XX] + shape[YY], np.zeros(PARAMETERS)
    slopes[XX] = slopes[YY] = 1 / trace
    _observe(normal, rhs, slopes, prior[SIZE] - math.log(trace), prior[SIZE_SPREAD] ** -2)
    if trace < beam:
        _observe(normal, rhs, slopes, math.log(beam / trace), _WALL**-2)
    weight = prior[SHAPE_SPREAD] ** -2
    plus, cross = (shape[XX] - shape[YY]) / trace, 2 * shape[XY] / trace
    slopes[XX], slopes[YY] = (1 - plus) / trace, (-1 - plus) / trace
    _observe(normal, rhs, slopes, prior[PLUS] / trace - plus, weight)
    slopes[XX], slopes[XY], slopes[YY] = -cross / trace, 2 / trace, -cross / trace
    _observe(normal, rhs, slopes, prior[CROSS] / trace - cross, weight)


@inner
def _move(shape: np.ndarray, step: np.ndarray, beam: float, largest: float) -> float:
    """Take a step, shortened and held within the limits, and return its relative size."""
    trace = shape[XX] + shape[YY]
    size = max(abs(step[XX]), abs(step[XY]), abs(step[YY])) / trace
    size = max(size, math.hypot(step[X], step[Y]) / math.sqrt(trace) / 2, abs(step[WINGS]) / 2)
    for i in range(PARAMETERS):
        shape[i] += step[i] * min(_LONGEST_STEP / size, 1.0)
    shape[WINGS] = min(max(shape[WINGS], FLATTEST), MOST_WINGS)
    trace = shape[XX] + shape[YY]
    plus, cross = (shape[XX] - shape[YY]) / trace, 2 * shape[XY] / trace
    shrink = min(MOST_ELLIPTICAL / math.hypot(plus, cross), 1.0)
    trace = min(max(trace, _SMALLEST * beam), largest)
    shape[XX], shape[YY] = trace * (1 + shrink * plus) / 2, trace * (1 - shrink * plus) / 2
    shape[XY] = trace * shrink * cross / 2
    return size


@inner
def _error(slopes: np.ndarray, inverse: np.ndarray, spare: np.ndarray) -> float:
    """Return the error of a combination of the parameters, for weights that are not the noise's."""
    moved, variance = np.zeros(PARAMETERS), 0.0
    for i in range(PARAMETERS):
        for j in range(PARAMETERS):
            moved[i] += inverse[i, j] * slopes[j]
        variance += slopes[i] * moved[i]
    for i in range(PARAMETERS):
        for j in range(PARAMETERS):
            variance -= moved[i] * spare[i, j] * moved[j]
    return math.sqrt(max(variance, 0.0))


@inner
def _report_errors(
    shape: np.ndarray, inverse: np.ndarray, spare: np.ndarray, beam: float, report: np.ndarray
) -> None:
    slopes, parts, trace = np.zeros(PARAMETERS), gaussians(shape, beam), shape[XX] + shape[YY]
    slopes[FLUX] = 1
    report[FLUX_ERROR] = _error(slopes, inverse, spare)
    top, winged, wider = 0.0, 0.0, 0.0
    for k in range(len(VARIANCES)):
        top += parts[0, k] / parts[2, k]
        winged += parts[1, k] / parts[2, k]
        wider += parts[0, k] / parts[2, k] ** 2 * (VARIANCES[k] - 1) * beam / trace**2
    resolved = resolved_share(trace, beam) > LEAST_RESOLVED
    slopes[XX] = slopes[YY] = -shape[FLUX] * (1 / trace + resolved * wider / top)
    slopes[WINGS] = shape[FLUX] * winged / top
    report[PEAK_ERROR] = _error(slopes, inverse, spare)  # in the unit of the flux
    slopes[FLUX] = slopes[WINGS] = 0
    slopes[XX] = slopes[YY] = 0.5 / trace
    report[SIZE_ERROR] = _error(slopes, inverse, spare)


@inner
def _report_own(
    shape: np.ndarray,
    step: np.ndarray,
    inverse: np.ndarray,
    prior: np.ndarray,
    beam: float,
    report: np.ndarray,
) -> None:
    """Take the priors out of the size and of the wings."""
    trace = shape[XX] + shape[YY]
    both = trace**2 / (inverse[XX, XX] + 2 * inverse[XX, YY] + inverse[YY, YY])
    assumed, wall = prior[SIZE_SPREAD] ** -2, (trace < beam) * _WALL**-2
    size = math.log(trace)
    weight = report[SIZE_WEIGHT] = max(both - assumed - wall, 1e-3)
    rhs = (size - prior[SIZE]) * assumed + (size - math.log(beam)) * wall
    report[OWN_SIZE] = size + ((step[XX] + step[YY]) / trace * both + rhs) / weight
    both, assumed = 1 / inverse[WINGS, WINGS], prior[WING_SPREAD] ** -2
    weight = report[WINGS_WEIGHT] = max(both - assumed, 1e-3)
    rhs = (shape[WINGS] - prior[WING]) * assumed
    report[OWN_WINGS] = shape[WINGS] + (step[WINGS] * both + rhs) / weight


@inner
def _fit(
    modes: np.ndarray,
    shape: np.ndarray,
    prior: np.ndarray,
    x0: int,
    y0: int,
    weight: float,
    beam: float,
    largest: float,
    report: np.ndarray,
) -> None:
    normal, rhs = np.zeros((PARAMETERS, PARAMETERS)), np.zeros(PARAMETERS)
    spare = np.zeros((PARAMETERS, PARAMETERS))  # the part of `normal` that stands for no real noise
    step = np.zeros(PARAMETERS)
    terms, design = np.empty((len(modes), 6)), np.empty((PARAMETERS, len(modes)))
    misses, weights = np.empty((2, len(modes))), np.empty(len(modes))
    for m in range(len(modes)):
        weights[m] = weight
    settled = False
    for turn in range(_STEPS + 1):
        trace, wings = shape[XX] + shape[YY], shape[WINGS]
        parts, resolved = gaussians(shape, beam), resolved_share(trace, beam)
        match, norm, noise = 0.0, 1e-300, 1e-300
        for m in range(len(modes)):
            model, steeper, wider, winged, cos, sin = _terms(
                shape, parts, resolved, modes[m], x0, y0
            )
            real, imaginary = modes[m, _REAL], modes[m, _IMAGINARY]
            terms[m, 0], terms[m, 1], terms[m, 4], terms[m, 5] = model, steeper, wider, winged
            terms[m, 2], terms[m, 3] = real * cos - imaginary * sin, real * sin + imaginary * cos
            match += model * terms[m, 2]
            norm += model * model
            noise += model * model * modes[m, _NOISE]
        flux = shape[FLUX] = match / norm
        report[SIGNIFICANCE] = match * math.sqrt(weight / noise)
        growth = beam / trace**2 if resolved > LEAST_RESOLVED else 0.0
        for m in range(len(modes)):
            kx, ky, model = modes[m, _KX], modes[m, _KY], terms[m, 0]
            widen, spread = -0.5 * flux * terms[m, 1], flux * terms[m, 4] * growth
            design[FLUX, m], design[WINGS, m] = model, flux * terms[m, 5]
            design[XX, m], design[YY, m] = widen * kx * kx + spread, widen * ky * ky + spread
            design[XY, m] = 2 * widen * kx * ky
            design[X, m], design[Y, m] = -flux * model * kx, -flux * model * ky
            misses[0, m], misses[1, m] = terms[m, 2] - flux * model, terms[m, 3]
        _normal_equations(design, misses, weights, normal, rhs)
        _add_priors(normal, rhs, shape, prior, beam)
        invert(normal)
        for i in range(PARAMETERS):
            step[i] = 0
            for j in range(PARAMETERS):
                step[i] += normal[i, j] * rhs[j]
        if settled or turn == _STEPS:
            break
        # At a limit, the other parameters take the step that goes with stopping there.
        beyond = wings + step[WINGS] - min(max(wings + step[WINGS], FLATTEST), MOST_WINGS)
        for i in range(PARAMETERS):
            step[i] -= normal[i, WINGS] / normal[WINGS, WINGS] * beyond
        settled = _move(shape, step, beam, largest) < _SETTLED
    for m in range(len(modes)):
        weights[m] *= 1 - modes[m, _NOISE]
    _normal_equations(design, misses, weights, spare, rhs)
    _report_errors(shape, normal, spare, beam, report)
    slopes, spare = np.zeros(PARAMETERS), np.zeros((PARAMETERS, PARAMETERS))
    slopes[FLUX] = 1
    _add_priors(spare, rhs, shape, prior, beam)
    report[FLUX_DOUBT] = math.sqrt(
        max(normal[FLUX, FLUX] - _error(slopes, normal, spare) ** 2, 0.0)
    )
    _report_own(shape, step, normal, prior, beam, report)


@kernel
def fit_groups(
    start: int,
    stop: int,
    groups: np.ndarray,
    members: np.ndarray,
    links: np.ndarray,
    neighbours: np.ndarray,
    white: np.ndarray,
    gain: np.ndarray,
    power: np.ndarray,
    noise: np.ndarray,
    priors: np.ndarray,
    presence: np.ndarray,
    beam: float,
    largest: float,
    subtracted: np.ndarray,
    shapes: np.ndarray,
    reports: np.ndarray,
) -> None:
    """Fit groups of overlapping sources, each member in turn with the others taken out.

    `white` is the whitened map less the shapes `subtracted`. `groups` indexes `members`, and
    `links` indexes `neighbours`, as in a sparse matrix. `beam` and `largest` are traces. Each
    flux is multiplied by the source's `presence`.
    """
    for group in range(start, stop):
        for _ in range(1 if groups[group + 1] - groups[group] == 1 else _SWEEPS):
            for member in range(groups[group], groups[group + 1]):
                i = members[member]
                shape = shapes[i]
                x0, y0 = round(shape[X]), round(shape[Y])
                radius = _STAMP * FWHM_PER_SIGMA * math.sqrt((shape[XX] + shape[YY]) / 2)
                modes = _stamp_modes(white, shape, radius, gain, power)
                _add(modes, subtracted[i], 1.0, x0, y0, beam)
                for link in range(links[i], links[i + 1]):
                    j = neighbours[link]
                    if math.hypot(shapes[j, X] - x0, shapes[j, Y] - y0) < radius:
                        _add(modes, subtracted[j], 1.0, x0, y0, beam)
                        _add(modes, shapes[j], -1.0, x0, y0, beam)
                weight = 2 / ((2 * math.ceil(radius) + 1) * noise[i]) ** 2
                _downweight_ridges(modes, shape, x0, y0, weight, beam)
                _fit(modes, shape, priors[i], x0, y0, weight, beam, largest, reports[i])
                if presence[i] < 1:
                    shape[FLUX] = max(shape[FLUX], 0.0) * presence[i]
