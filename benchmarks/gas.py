"""Velocities and field angles against the truth of a simulated cloud, and the time for a cube."""

import argparse
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from astropy.io import fits
from common import publish
from scipy import ndimage
from scipy.spatial import KDTree

import filutils
from filutils.physics.measure.columns import plain


def differences(seed, noise):
    """Yield each quantity's name, its differences from the truth, and its errors."""
    cloud = filutils.datasets.moving_cloud(seed, 256, noise=noise)
    result = filutils.extract(cloud.column, distance="140pc", progress=False)
    result = filutils.kinematics.measure(result, cloud.cube)
    result = filutils.polarization.measure(result, cloud.stokes)
    points, table = result.crest_table, result.filament_table
    xy = np.column_stack([points["x"], points["y"]])
    field = ndimage.map_coordinates(np.exp(2j * np.radians(cloud.field_angle)), xy.T[::-1], order=1)
    for true, (flow, turn) in zip(cloud.crests, cloud.gradients, strict=True):
        away, nearest = KDTree(true[:, :2]).query(xy)
        label = np.bincount(points["label"][away < 2], minlength=1).argmax()
        own = np.asarray(points["label"]) == label
        if not label or np.mean(away[own] < 3) < 0.9:
            continue
        way, row = np.sign(nearest[own][-1] - nearest[own][0]), table[table["label"] == label]
        speed, sigma = true[nearest[own], 2:].T
        step = np.gradient(true[:, :2], axis=0)[nearest[own]] @ (1, 1j)
        relative = -field[own] * np.exp(-2j * np.angle(step))
        for where, rows, truths in (
            ("Crest", points[own], (speed, sigma, None, None, field[own], relative)),
            (
                "Filament",
                row,
                (
                    speed.mean(),
                    sigma[0],
                    way * flow,
                    way * turn,
                    field[own].mean(),
                    relative.mean(),
                ),
            ),
        ):
            names = "velocity dispersion gradient_along gradient_across field_angle relative_angle"
            for name, right in zip(names.split(), truths, strict=True):
                if right is None:
                    continue
                if "angle" in name:
                    right = np.degrees(np.angle(right)) / 2
                    right = abs(right) if name == "relative_angle" else right
                off = plain(rows[name]) - right
                off = (off + 90) % 180 - 90 if "angle" in name else off
                yield f"{where} `{name}` ({rows[name].unit})", off, plain(rows[f"{name}_err"])


def accuracy(seeds):
    """Return the tables of velocities and of angles."""
    head = ["", "Noise (K)", "Measured", "Bias", "Median error", "Within its error"]
    tables = {"velocities": [head], "field": [[head[0], "Noise in Q and U", *head[2:]]]}
    for noise, share in (0.1, "0.5%"), (1.0, "5%"):
        found = defaultdict(list)
        for seed in seeds:
            for name, *pair in differences(seed, noise):
                found[name].append(pair)
        for name, pairs in found.items():
            off, error = np.hstack(pairs)
            known = np.isfinite(off)
            off, error = off[known], error[known]
            cells = f"{known.mean():.0%}", f"{np.median(off):+.2g}", f"{np.median(abs(off)):.2g}"
            page, level = ("field", share) if "angle" in name else ("velocities", f"{noise:g}")
            tables[page].append([name, level, *cells, f"{np.mean(abs(off) < error):.0%}"])
    return tables


def fastest(job):
    times = []
    for _ in range(4):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def speed():
    cloud = filutils.datasets.moving_cloud(1, 512, 200)
    result = filutils.extract(cloud.column, distance="140pc", progress=False)
    with tempfile.TemporaryDirectory() as folder:
        cloud.cube.writeto(path := Path(folder, "cube.fits"))
        read = fastest(lambda: fits.getdata(path, memmap=False).astype(np.float32))
        extract = fastest(lambda: filutils.extract(cloud.column, distance="140pc", progress=False))
        measure = fastest(lambda: filutils.kinematics.measure(result, path))
    head = ["Measuring velocities (s)", "Reading the cube twice (s)", "Extracting its map (s)"]
    return [head, [f"{seconds:.2f}" for seconds in (measure, 2 * read, extract)]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "speed"])
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    first, write = arguments.seed, arguments.write
    if "accuracy" in arguments.parts:
        for page, rows in accuracy(range(first, first + 12)).items():
            publish(f"{page}.md", page, rows, write, f"Seeds {first} to {first + 11}.")
    if "speed" in arguments.parts:
        publish("speed.md", "cube", speed(), write)
