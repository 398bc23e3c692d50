"""Set filutils beside its peers on real maps: published cores, and the same sky on other pixels.

python benchmarks/real.py FOLDER            print the tables; docs/accuracy.md lists the files
python benchmarks/real.py FOLDER --write    also put them into docs/accuracy.md
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import peers
from astropy.io import fits
from astropy.table import Table
from common import column, positions, publish
from scipy import ndimage
from scipy.spatial import KDTree

import filutils
from filutils import datasets
from filutils.datasets.drawing import draw_cores
from filutils.datasets.model import Core
from filutils.scales import fill_blanks

BEAMS = {  # in pixels
    "aquila_column_density": 4.5,
    "hub_column_density": 4.22,
    "taurus_column_density": 6.07,
    "gc_bolocam_gps": 4.58,
    "turbulence": 3.0,
}
BANDS = {"160": 4.5, "250": 6.07, "350": 8.3, "500": 12.1}
SAME = 3.0  # pixels, or 9 arcsec, within which two catalogs list one core


def image(folder, name):
    data = fits.getdata(folder / f"{name}.fits").astype(float)
    return np.where(data == 0, np.nan, data) if name.startswith("aquila") else data


def listed(folder, name):
    table = Table.read(folder / f"{name}.csv")
    return np.array([table["x"], table["y"]], float).T, table


def share(xy, others, reach):
    return np.mean(KDTree(others).query(xy)[0] <= reach) if len(xy) and len(others) else 0.0


def ours(data, beam, **options):
    result = filutils.extract(data, beam, progress=False, **options)
    flux = column(result.source_table, "flux") if len(result.bands) == 1 else None
    return positions(result), flux, result


def core_table(folder):
    survey, getsf = (listed(folder, f"aquila_{name}")[0] for name in ("konyves", "getsf"))
    agreed = survey[KDTree(getsf).query(survey)[0] <= SAME]
    true, models = listed(folder, "aquila_model_cores")

    def published(xy):
        return [len(xy), f"{share(agreed, xy, SAME):.0%}", f"{share(xy, survey, SAME):.0%}"]

    def hidden(xy, flux):
        distance, row = KDTree(xy).query(true)
        found = distance <= np.maximum(models["fwhm"] / 4, SAME)
        ratio = np.asarray(flux)[row[found]] / models["flux"][found]
        return [found.sum(), np.sum(abs(ratio - 1) < 0.3), f"{np.median(ratio) - 1:+.0%}"]

    plain = image(folder, "aquila_column_density")
    added = plain + fits.getdata(folder / "aquila_model_cores.fits.gz")
    beam, (xy, table) = BEAMS["aquila_column_density"], listed(folder, "aquila_model_cores_getsf")
    head = ["Sources", "Agreed cores found", "In the survey's catalog", "Model cores found"]
    rows = [
        ["", *head, "Of them within 30%", "Median flux error"],
        ["filutils", *published(ours(plain, beam)[0]), *hidden(*ours(added, beam)[:2])],
        ["getsf", *published(getsf), *hidden(xy, table["flux"])],
    ]
    rows[-1][2] = f"{share(agreed, xy, SAME):.0%}"  # of the run that did not define them
    for name, (find, grid) in peers.FINDERS.items():
        scenes = [datasets.Scene(filled(data), beam, data) for data in (plain, added)]
        tried = {settings: find(scenes[0], *settings)[0] for settings in grid}
        # The settings with the best F1 against the survey's catalog.
        best = max(
            tried, key=lambda s: share(survey, tried[s], SAME) / (len(tried[s]) + len(survey))
        )
        rows.append([name, *published(tried[best]), *hidden(*find(scenes[1], *best))])
    bands = {name: image(folder, f"aquila_{name}") for name in BANDS}
    rows.append(["filutils, 160 to 500 µm", *published(ours(bands, BANDS)[0]), "", "", ""])
    return rows


def injected(data, beam, rng, halo, count=40):
    """Return the true and measured fluxes of elliptical cores, added to a real map."""
    level = datasets.blur(filled(data), 8 * beam)
    free = np.argwhere(ndimage.minimum_filter(np.isfinite(data), int(10 * beam), mode="constant"))
    cores = []
    for _ in range(count):
        y, x = free[rng.integers(len(free))]
        free = free[np.hypot(*(free - (y, x)).T) > 5 * beam]
        size, peak = beam * rng.uniform(0, 1.7), level[y, x] * 0.2 * 15 ** rng.random()
        cores.append(Core(x, y, size, peak, *rng.uniform([1, 0], [1.8, np.pi]), halo))
    drawn, true = draw_cores(data.shape, cores, beam)
    result = filutils.extract(data + drawn, beam, progress=False)
    away, row = KDTree(positions(result)).query(np.column_stack([true["x"], true["y"]]))
    found = [column(result.source_table, name)[row] for name in ("flux", "flux_err")]
    return np.array([true["fwhm"] / beam, true["flux"], *found]).T[away < beam]


def flux_table(folder):
    rng, names = np.random.default_rng(0), [name for name in BEAMS if "column" in name]
    head = ["Halo", "FWHM in beams", "Cores", "Bias", "Median error", "Within its error"]
    rows = [[*head, "Beyond three errors"]]
    for halo in 0, 0.3:
        runs = [injected(image(folder, name), BEAMS[name], rng, halo) for name in names * 6]
        cores = np.vstack(runs)
        for low, high in (1, 1.4), (1.4, 2):
            _, true, found, error = cores[(cores[:, 0] >= low) & (cores[:, 0] < high)].T
            off, pull = found / true - 1, abs(found - true) / error
            shares = np.median(abs(off)), np.mean(pull < 1), np.mean(pull > 3)
            rows.append([f"{halo:.0%}", f"{low} to {high}", len(true), f"{np.median(off):+.0%}"])
            rows[-1] += [f"{share:.0%}" for share in shares]
    return rows


def filled(data):
    unit = np.nanmax(abs(data))
    return fill_blanks(data / unit).astype(float) * unit


def copies(data, beam, rng):
    """Yield the same sky on other pixels, and the matrix and shift that take (x, y) there."""
    detail = data - datasets.blur(filled(data), 2 * beam)
    faint = 0.01 * np.nanmedian(abs(detail)) / 0.67 * datasets.noise(1, max(data.shape), beam).image
    yield "noise", data + faint[: len(data), : data.shape[1]], np.eye(2), np.zeros(2)
    corner = rng.integers(2, 9, 2)
    yield "crop", data[corner[1] :, corner[0] :], np.eye(2), -corner
    degrees = rng.uniform(15, 75)
    turned = ndimage.rotate(filled(data), degrees, order=5, mode="mirror")
    turned[ndimage.rotate(np.isfinite(data).astype(float), degrees, order=1) < 0.5] = np.nan
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.array([[cos, sin], [-sin, cos]])
    old, new = ((np.array(one.shape[::-1]) - 1) / 2 for one in (data, turned))
    yield "turn", turned, matrix, new - matrix @ old


def kept(first, second, data, copy, matrix, shift, beam):
    """Return the share of two lists of positions that the other has, six beams from any edge."""

    def inner(xy, on):
        depth = ndimage.distance_transform_edt(np.pad(np.isfinite(on), 1))[1:-1, 1:-1]
        return ndimage.map_coordinates(depth, xy.T[::-1], order=0) > 6 * beam

    moved = first @ matrix.T + shift
    pairs = (moved[inner(first, data)], second), (second[inner(second, copy)], moved)
    return np.mean([share(*pair, beam) for pair in pairs])


def steady_table(folder, with_peers):
    def pixels(skeleton):
        return np.argwhere(skeleton)[:, ::-1].astype(float)

    def of_ours(data, beam):
        xy, _, result = ours(data, beam)
        sure = result.filament_table["label"][result.filament_table["margin"] >= 2]
        labels = result.skeleton.data
        return pixels(labels), pixels(np.isin(labels, sure)), xy

    def of_peer(trace, *settings):
        def run(data, beam):
            low, middle = np.nanpercentile(data, [0.1, 50])
            scene = datasets.Scene(
                np.maximum((filled(data) - low) / (middle - low), 0.1), beam, data
            )
            return [pixels(trace(scene, *settings)[0] * np.isfinite(data))]

        return run

    methods = {"filutils": of_ours}
    if with_peers:
        methods["Hessian filter"] = of_peer(peers.hessian_skeletons, 90, 15)
        methods["FilFinder"] = of_peer(peers.filfinder_skeletons, 3, 80, 50)
    rows = [["", "What is kept", "With faint noise", "After a crop", "After a rotation"]]
    for name, method in methods.items():
        rng, runs = np.random.default_rng(0), []
        for map_name, beam in BEAMS.items():
            data = image(folder, map_name)
            first, own = method(data, beam), []
            for _, copy, *where in copies(data, beam, rng):
                second = method(copy, beam)
                pairs = zip(first, second, strict=True)
                own.append([kept(*pair, data, copy, *where, beam) for pair in pairs])
                if len(first) > 1:  # a sure filament need only be found again
                    sure = first[1] @ where[0].T + where[1]
                    own[-1][1] = share(sure, second[0], beam) if len(sure) else np.nan
            runs.append(own)
        kinds = ("Crests", "Crests of margin 2 or more", "Sources")
        for kind, shares in zip(kinds, np.nanmean(runs, 0).T, strict=False):
            rows.append([name, kind, *(f"{value:.1%}" for value in shares)])
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="holds the maps and the catalogs")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    publish("accuracy.md", "cores", core_table(arguments.folder), arguments.write)
    publish("accuracy.md", "fluxes", flux_table(arguments.folder), arguments.write)
    rows = steady_table(arguments.folder, not arguments.no_peers)
    publish("accuracy.md", "steady", rows, arguments.write, "Means over the five maps.")


if __name__ == "__main__":
    main()
