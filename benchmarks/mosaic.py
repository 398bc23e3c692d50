"""Time and memory of a large mosaic, and how well a tiled run agrees with a whole one.

python benchmarks/mosaic.py large                  10,000 x 10,000 on two workers of 2 GB
python benchmarks/mosaic.py large --size 3000      the same, smaller
python benchmarks/mosaic.py agreement              a simulated web, tiled and whole
python benchmarks/mosaic.py agreement --map a.fits --beam 18.2arcsec --overlap 100 200

The exit status is 1 if a requirement is missed. `large` needs 70 bytes of disk per pixel.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import filutils
from filutils.cluster import local_cluster, mosaic
from filutils.cluster.tiling import plan_tiles
from filutils.io import DiskImage
from filutils.maps import open_fits

PATCH = 1250  # pixels
AGREEMENT = 0.95
NEAR = 8  # beams to either side of a seam


def write_large_map(path, size):
    """Fill a float32 map with mirrored copies of one simulated web, a few rows at a time."""
    hdu = filutils.datasets.web(0, PATCH).to_hdu()
    like = open_fits(hdu)
    grid = filutils.maps.Grid((size, size), like.grid.wcs, like.grid.pixel_scale)
    image = DiskImage.create(path, grid, np.float32, like.unit, like.beam)
    index = np.pad(np.arange(PATCH), (0, size), "symmetric")[:size]
    for start in range(0, size, 200):
        image[start : start + 200, :] = hdu.data[np.ix_(index[start : start + 200], index)]


def peak_memory():
    """Return the most bytes that this process has had resident."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def large(arguments, folder):
    path = folder / "map.fits"
    writer = multiprocessing.get_context("spawn").Process(
        target=write_large_map, args=(path, arguments.size)
    )
    writer.start()  # in a process of its own, so that it does not count as the client's memory
    writer.join()
    starts = {}

    def note(done, text):
        starts.setdefault(text.partition(":")[0], time.perf_counter())

    begin = time.perf_counter()
    with local_cluster(arguments.processes, 1, arguments.memory_limit) as client:
        before = set(client.run(os.getpid).values())
        done = mosaic(path, folder / "out", scheduler=client, progress=note)
        seconds = time.perf_counter() - begin
        peaks, lost = client.run(peak_memory), before - set(client.run(os.getpid).values())
    print(
        f"{arguments.size} x {arguments.size} pixels on {arguments.processes} workers of "
        f"{arguments.memory_limit}: {done.n_tiles} tiles of up to {done.tile_size} pixels, "
        f"overlap {done.overlap}; {done.n_filaments} filaments, {done.n_sources} sources"
    )
    for text, step in zip(starts, np.diff(list(starts.values())), strict=False):
        print(f"  {text:24}{step:7.1f} s")
    print(f"  {'In all':24}{seconds:7.1f} s")
    print(f"Peak memory of the workers: {', '.join(f'{b / 1e9:.2f} GB' for b in peaks.values())}")
    print(f"Peak memory of the client:  {peak_memory() / 1e9:.2f} GB")
    print(f"Workers that died: {len(lost)}")
    return not lost


def objects(result):
    """Return the positions (x, y) of skeleton pixels, of sources and of the filaments' ends."""
    sources, crests = result.source_table, result.crest_table
    change = np.diff(crests["label"], prepend=0, append=0) != 0
    ends = crests[change[1:] | change[:-1]]
    return {
        "skeleton pixels": np.argwhere(result.skeleton.data)[:, ::-1],
        "sources": np.column_stack([sources["x_centroid"], sources["y_centroid"]]),
        "filament ends": np.column_stack([ends["x"], ends["y"]]),
    }


def near_seams(xy, tiles, reach):
    near = np.zeros(len(xy), bool)
    for axis in (0, 1):
        for seam in {tile.core[1 - axis].start for tile in tiles} - {0}:
            near |= abs(xy[:, axis] + 0.5 - seam) < reach
    return near


def matched(a, b, reach):
    """Return, for the objects of both runs, whether the other run has one within `reach`."""
    return np.concatenate([KDTree(b).query(a)[0], KDTree(a).query(b)[0]]) < reach


def reaches(beam):
    return {"skeleton pixels": 1.5, "sources": beam / 2, "filament ends": 4 * beam}


def compare_with_cropped(whole, workers):
    """Print the agreement that the engine reaches without any seam, on a slightly smaller map."""
    band = whole.bands[""].map
    cropped = filutils.extract(band.data[1:, 1:], band.beam, progress=False, workers=workers)
    first, second = objects(whole), objects(cropped)
    shares = [
        f"{kind} {matched(first[kind], second[kind] + 1, reach).mean():.1%}"
        for kind, reach in reaches(band.beam.fwhm).items()
    ]
    print(f"Whole runs with and without the first row and column agree on: {', '.join(shares)}")


def compare(whole, tiled, tiles):
    """Print each kind's agreement: the share of both runs' objects that the other has too."""
    beam, good = whole.bands[""].map.beam.fwhm, True
    print(f"  {'':16}{'whole':>8}{'tiled':>8}{'agree':>8}   near seams: whole   tiled   agree")
    first, second = objects(whole), objects(tiled)
    for kind, reach in reaches(beam).items():
        a, b = first[kind], second[kind]
        agree = matched(a, b, reach)
        near = near_seams(np.concatenate([a, b]), tiles, NEAR * beam)
        counts = near[: len(a)].sum(), near[len(a) :].sum()
        there = agree[near].mean() if near.any() else np.nan
        print(
            f"  {kind:16}{len(a):8}{len(b):8}{agree.mean():8.1%}"
            f"{counts[0]:20}{counts[1]:8}{there:8.1%}"
        )
        if kind != "filament ends":
            good &= agree.mean() >= AGREEMENT
            excess = counts[1] / max(counts[0], 1) - 1
            print(f"  {'':16}excess within {NEAR} beams of a seam: {excess:+.1%}")
    difference = np.nan_to_num(np.asarray(tiled.filaments - whole.filaments, float))
    norm = np.linalg.norm(np.nan_to_num(np.asarray(whole.filaments, float)))
    print(f"  filament images differ by {np.linalg.norm(difference) / norm:.1%} (L2)")
    return good


def agreement(arguments, folder):
    path = arguments.map or folder / "map.fits"
    if not arguments.map:
        filutils.datasets.web(arguments.seed, arguments.size).to_hdu().writeto(path)
    whole = filutils.extract(path, arguments.beam, progress=False, workers=arguments.processes)
    compare_with_cropped(whole, arguments.processes)
    good = True
    with local_cluster(arguments.processes) as client:
        for overlap in arguments.overlap:
            options = {"tile_size": arguments.tile_size, "overlap": overlap, "overwrite": True}
            done = mosaic(
                path, folder / "out", arguments.beam, scheduler=client, progress=False, **options
            )
            print(f"{whole!r}, in {done.n_tiles} tiles with an overlap of {done.overlap} pixels")
            tiles = plan_tiles(whole.grid.shape, done.tile_size, done.overlap)
            good &= compare(whole, filutils.read(done.folder), tiles)
    return good


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    first, second = commands.add_parser("large"), commands.add_parser("agreement")
    first.set_defaults(run=large)
    first.add_argument("--size", type=int, default=10_000)
    first.add_argument("--memory-limit", default="2GB")
    second.set_defaults(run=agreement)
    second.add_argument("--size", type=int, default=2048)
    second.add_argument("--seed", type=int, default=0)
    second.add_argument("--map", help="A FITS file instead of the simulation.")
    second.add_argument("--beam")
    second.add_argument("--tile-size", default="1250")
    second.add_argument("--overlap", nargs="+", default=[None])
    for command in (first, second):
        command.add_argument("--processes", type=int, default=2)
        command.add_argument("--folder", help="Where to put the temporary files.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        good = arguments.run(arguments, Path(folder))
    print("Requirements met." if good else "A requirement was missed.")
    return not good


if __name__ == "__main__":
    sys.exit(main())
