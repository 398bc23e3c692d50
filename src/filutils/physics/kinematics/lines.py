"""Finding one line in a row of spectra, and fitting it. Velocities are in channels."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from filutils.runtime.kernels import kernel
from filutils.runtime.linear import solve

DETECTED = 5.0  # sigma of the noise, in the matched filter
#: The variance of a spectrum less the mean of both sides, over that of one side less the other.
#: It is 0.75 for noise, and 0.25 for a cloud whose power falls as the cube of the wavenumber.
NULL_VARIANCE = 0.5
_LAG = 3  # channels over which Hanning smoothing leaves no correlation
_WINDOW = 2.2  # sigmas to either side in which a line is fitted, so that a neighbour counts little
_JUMP = 1.0  # what a step of one sigma between cuts costs, where a line scores asinh of its S/N
_STANDS_OUT = 2.0  # sigma by which the best run of peaks must beat the best run of dips


def channel_noise(spectra: np.ndarray) -> np.ndarray:
    """Return each spectrum's noise, as that of independent channels with the same effect."""

    def sigma(lag: int) -> np.ndarray:
        bends = np.sort(
            abs(spectra[:, 2 * lag :] - 2 * spectra[:, lag:-lag] + spectra[:, : -2 * lag])
        )
        return bends[np.arange(len(bends)), np.isfinite(bends).sum(1) // 2] / (0.6745 * 6**0.5)

    near, far = sigma(1), sigma(_LAG)
    if not (known := far > 0).any():  # a model without noise
        return np.full(len(spectra), 1e-4 * np.nan_to_num(abs(spectra)).max() + 1e-30)
    correlation = max(0.75 * (1 - np.median(near[known] / far[known]) ** 2), 0)
    least = max(np.median(far[known]), 1e-4 * np.nanmax(abs(spectra)))
    return np.fmax(far, least) * math.sqrt(1 + 2 * correlation)


def matched(spectra: np.ndarray, sigmas: np.ndarray) -> np.ndarray:
    """Return the spectra through Gaussians of each of `sigmas`, scaled to keep white noise."""
    count = spectra.shape[-1]
    size = fft.next_fast_len(count + 3 * int(sigmas.max()), True)
    gains = np.exp(-2 * np.outer(np.pi * sigmas, fft.rfftfreq(size)) ** 2)
    gains *= np.sqrt(2 * math.sqrt(math.pi) * sigmas)[:, None]
    return fft.irfft(gains[:, None].astype(np.float32) * fft.rfft(spectra, size), size)[..., :count]


def trial_widths(count: int) -> np.ndarray:
    """Return the sigmas of the lines that are sought in so many channels."""
    return 2.0 ** np.arange(max(math.log2(count / 8), 1))


@kernel
def _best_path(score: np.ndarray, cost: float, path: np.ndarray) -> None:
    """Find the channel in each row that gives the best sum, less `cost` for each one stepped."""
    rows, count = score.shape
    total, origin = np.zeros(count), np.empty((rows, count), np.int32)
    for i in range(rows):
        for j in range(count):
            origin[i, j] = j
            if j and total[j - 1] - cost > total[j]:
                total[j], origin[i, j] = total[j - 1] - cost, origin[i, j - 1]
        for j in range(count - 2, -1, -1):
            if total[j + 1] - cost > total[j]:
                total[j], origin[i, j] = total[j + 1] - cost, origin[i, j + 1]
        for j in range(count):
            total[j] += score[i, j]
    at = 0
    for j in range(count):
        at = j if total[j] > total[at] else at
    for i in range(rows - 1, -1, -1):
        path[i] = at
        at = origin[i, at]


def follow_line(
    spectra: np.ndarray, nulls: tuple[np.ndarray, ...], noise: np.ndarray, alike: float
) -> np.ndarray:
    """Return the centre and sigma, in each of a crest's spectra, of the line that runs along it.

    The largest set of `nulls` shows what the cloud leaves, and `alike` spectra share that.
    The line is NaN if dips run along the crest as well as peaks do.
    """
    sigmas, rows = trial_widths(spectra.shape[1]), np.arange(len(spectra))
    heights = matched(spectra, sigmas)
    best = int(np.arcsinh(heights.max(2) / noise).sum(1).argmax())
    cloud = np.max([np.mean(matched(x, sigmas[[best]])[0] ** 2, axis=0) for x in nulls], 0) ** 0.5
    ratio = heights[best] / np.maximum(cloud, noise[:, None])
    paths, means = np.empty((2, len(rows)), np.int64), []
    for sign, path in zip((1, -1), paths, strict=True):
        _best_path(np.arcsinh(sign * ratio).astype(float), _JUMP / sigmas[best], path)
        means.append(sign * ratio[rows, path].mean())
    real = (means[0] - means[1]) / 2 * math.sqrt(max(len(rows) / alike, 1)) > _STANDS_OUT
    return np.column_stack([paths[0], np.full(len(rows), sigmas[best])]) * (1 if real else np.nan)


def strongest_lines(spectra: np.ndarray) -> np.ndarray:
    """Return the centre and the sigma of the most significant line in each spectrum."""
    sigmas = trial_widths(spectra.shape[1])
    heights = matched(spectra, sigmas)
    best = heights.max(2).argmax(0)
    return np.column_stack([heights[best, np.arange(len(best))].argmax(1), sigmas[best]])


@kernel
def _fit_gaussians(spectra: np.ndarray, lines: np.ndarray) -> None:
    """Fit each row of `lines`, a centre, a sigma and a height, by damped Gauss-Newton steps."""
    count, normal, step = spectra.shape[1], np.empty((3, 3)), np.empty(3)
    for i in range(len(lines)):
        centre, sigma, height = lines[i, 0], lines[i, 1], 0.0
        for turn in range(20):
            for j in range(3):
                step[j] = 0.0
                for k in range(3):
                    normal[j, k] = 1e-9 * (j == k)
            reach = _WINDOW * sigma + 1
            for x in range(max(int(centre - reach + 1), 0), min(int(centre + reach + 1), count)):
                t = (x - centre) / sigma
                g = math.exp(-0.5 * t * t)
                terms = (g, g * t, g * t * t)
                for j in range(3):
                    step[j] += terms[j] * (spectra[i, x] - height * g)
                    for k in range(3):
                        normal[j, k] += terms[j] * terms[k]
            if not turn:
                height = step[0] / normal[0, 0]
                continue
            if height <= 0:
                break
            solve(normal, step)
            shift, growth = step[1] / height, step[2] / height
            damping = 1 / max(1.0, 2 * abs(shift), 3 * abs(growth))
            height, centre = height + damping * step[0], centre + damping * sigma * shift
            sigma = min(max(sigma * (1 + damping * growth), 0.4), count / 4)
            if abs(shift) + abs(growth) < 1e-3:
                break
        lines[i, 0], lines[i, 1], lines[i, 2] = centre, sigma, height


def fit_lines(
    spectra: np.ndarray, start: np.ndarray, noise: np.ndarray, least: float
) -> np.ndarray:
    """Return each line's centre, sigma, height and S/N; NaN below an S/N of `least`."""
    lines = np.column_stack([np.nan_to_num(start, nan=1), np.zeros(len(start))])
    _fit_gaussians(np.ascontiguousarray(spectra, np.float32), lines)
    centre, sigma, height = lines.T
    ratio = height * np.sqrt(math.sqrt(math.pi) * sigma) / noise
    whole = (centre > sigma) & (centre < spectra.shape[1] - 1 - sigma)
    found = whole & (ratio >= least) & (abs(centre - start[:, 0]) < 2 * np.fmax(start[:, 1], sigma))
    return np.where(found[:, None], np.column_stack([lines, ratio]), np.nan)


def line_errors(lines: np.ndarray, nulls: np.ndarray) -> np.ndarray:
    """Return the errors of centre and sigma: from the noise, or from the `nulls` if that is more.

    The nulls (lines or 1, count, channels) are projected on the derivatives of each Gaussian.
    """
    centre, sigma, height, ratio = np.nan_to_num(lines, nan=1).T.astype(np.float32)
    t = (np.arange(nulls.shape[-1], dtype=np.float32) - centre[:, None]) / sigma[:, None]
    terms = np.stack([t, t * t - 0.5], 1) * np.exp(-0.5 * np.minimum(t * t, 50))[:, None]
    shifts = terms @ nulls.swapaxes(1, 2) / (terms**2).sum(2, keepdims=True)
    cloud = np.sqrt(np.mean(shifts**2, axis=2)) / height[:, None]
    return lines[:, [1]] * np.maximum(cloud, math.sqrt(2) / ratio[:, None])
