"""Compare what a method found with the truth of a scene."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from filutils.datasets import Scene, TrueCrest


def _f1(recall: float, precision: float) -> float:
    return 2 * recall * precision / (recall + precision) if recall + precision else 0.0


def skeleton_scores(scene: Scene, skeleton: np.ndarray) -> dict[str, float]:
    """Match crest points and skeleton pixels within half the width, one beam at the least."""
    found = np.argwhere(skeleton)[:, ::-1]
    if not len(found):
        return {"skeleton_recall": 0.0, "skeleton_precision": 0.0, "skeleton_f1": 0.0}
    tree, traced, true = cKDTree(found), [], np.zeros(len(found), bool)
    for crest in scene.crests:
        reach = max(scene.beam, crest.fwhm / 2)
        traced.append(tree.query(crest.xy)[0] <= reach)
        true |= cKDTree(crest.xy).query(found)[0] <= reach
    hits = np.concatenate(traced)
    # A thick or doubled skeleton earns no more than a line one pixel wide.
    recall, precision = hits.mean(), min(true.sum(), 1.2 * hits.sum()) / len(found)
    return {
        "skeleton_recall": recall,
        "skeleton_precision": precision,
        "skeleton_f1": _f1(recall, precision),
    }


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """Return the share of two skeletons' pixels that have one of the other within a pixel."""
    a, b = np.argwhere(first), np.argwhere(second)
    if not len(a) or not len(b):
        return 0.0
    return np.mean(np.concatenate([cKDTree(a).query(b)[0], cKDTree(b).query(a)[0]]) < 1.5)


def image_scores(scene: Scene, filaments: np.ndarray) -> dict[str, float]:
    """Return the relative L2 error (an empty image scores 1) and the share of negative flux."""
    seen = np.isfinite(scene.image)
    truth, found = scene.filaments[seen], filaments[seen]
    return {
        "filament_error": np.linalg.norm(found - truth) / np.linalg.norm(truth),
        "negative_flux": abs(found[found < 0].sum()) / truth.sum(),
    }


def match_sources(scene: Scene, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair true and found sources one to one, within half the true FWHM."""
    if not len(xy):
        return np.zeros(0, int), np.zeros(0, int)
    true_xy = np.column_stack([scene.sources["x"], scene.sources["y"]])
    distance, nearest = cKDTree(xy).query(true_xy)
    close = np.flatnonzero(distance <= scene.sources["fwhm"] / 2)
    found, first = np.unique(nearest[close], return_index=True)
    return close[first], found


def source_scores(scene: Scene, xy: np.ndarray, flux: np.ndarray) -> dict[str, float]:
    true, found = match_sources(scene, xy)
    completeness, reliability = len(true) / len(scene.sources), len(true) / max(len(xy), 1)
    error = np.nan_to_num(flux[found] / scene.sources["flux"][true] - 1, nan=np.inf)
    return {
        "source_completeness": completeness,
        "source_reliability": reliability,
        "source_f1": _f1(completeness, reliability),
        "flux_error": np.median(abs(error)) if len(true) else np.inf,
        "flux_within_20pc": (abs(error) < 0.2).sum() / len(scene.sources),
    }


def _best_labels(scene: Scene, labels: np.ndarray) -> list[tuple[TrueCrest, int, float]]:
    """Return, for each crest, the label that follows most of it and the share that it follows."""
    pixels = np.argwhere(labels)
    if not len(pixels):
        return []
    tree, rows = cKDTree(pixels[:, ::-1]), []
    for crest in scene.crests:
        distance, nearest = tree.query(crest.xy)
        near = pixels[nearest[distance <= max(scene.beam, crest.fwhm / 2)]]
        counts = np.bincount(labels[tuple(near.T)], minlength=1)
        rows.append((crest, counts.argmax(), counts.max() / len(crest.xy)))
    return rows


def width_error(scene: Scene, labels: np.ndarray, widths: dict[int, float]) -> float:
    """Return the median relative error of the width, over the crests that one label half covers."""
    errors = [
        np.nan_to_num(abs(widths[label] / crest.fwhm - 1), nan=np.inf)
        for crest, label, share in _best_labels(scene, labels)
        if share > 0.5
    ]
    return float(np.median(errors)) if errors else np.inf


def traced_whole(scene: Scene, labels: np.ndarray) -> float:
    """Return the share of crests that one label follows for 70%, with little else under it."""
    sizes = np.bincount(labels.ravel())
    whole = [
        share > 0.7 and sizes[label] < 1.4 * len(crest.xy)
        for crest, label, share in _best_labels(scene, labels)
    ]
    return sum(whole) / len(scene.crests)
