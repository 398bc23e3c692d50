"""What a second core gains, beside the most that the machine gives to two separate runs.

python benchmarks/cores.py [FOLDER]            print the table; FOLDER is that of real.py
python benchmarks/cores.py [FOLDER] --write    also put it into docs/speed.md
"""

import argparse
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import real
from common import publish

import filutils

REAL = ("aquila_column_density", "hub_column_density", "taurus_column_density", "turbulence")
TURNS = 7
warnings.simplefilter("ignore", filutils.FilutilsWarning)  # also in the second process


def seconds(image, beam, workers):
    start = time.perf_counter()
    filutils.extract(image, beam, workers=workers, progress=False)
    return time.perf_counter() - start


def row(pool, name, image, beam):
    def turn():  # the three are timed in turn, since a shared machine's speed drifts
        pair = np.mean(list(pool.map(seconds, [image] * 2, [beam] * 2, [1, 1])))
        return seconds(image, beam, 1), seconds(image, beam, 2), pair

    one, two, pair = np.transpose([turn() for _ in range(1 + TURNS)][1:])
    low, gain, high = np.quantile(one / two, [0.25, 0.5, 0.75])
    times = [f"{np.median(values):.2f}" for values in (one, two)]
    most = f"{np.median(2 * one / pair):.2f}"
    return [name, f"{image.size / 1e6:.1f}", *times, f"{gain:.2f} ({low:.2f}-{high:.2f})", most]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--write", action="store_true")
    arguments, scene = parser.parse_args(), filutils.datasets.web(100)
    image = scene.image.astype("f4")
    maps = [("The simulation", np.pad(image, (0, n), "symmetric"), scene.beam) for n in (0, 1024)]
    for name in REAL if arguments.folder else ():
        maps.append((f"`{name}.fits`", real.image(arguments.folder, name), real.BEAMS[name]))
    rows = [
        ["Map", "Megapixels", "One core (s)", "Two cores (s)", "Speed-up", "Of two separate runs"]
    ]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        rows += [row(pool, *one) for one in maps]
    publish("speed.md", "cores", rows, arguments.write)


if __name__ == "__main__":
    main()
