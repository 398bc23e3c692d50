"""The dust maps and masses: on a simulation, and on Aquila beside the published ones.

python benchmarks/dust.py FOLDER            print the tables; docs/accuracy.md lists the files
python benchmarks/dust.py FOLDER --write    also put them into docs/dust.md
"""

import argparse
import time
import warnings
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from common import hardware, positions, publish
from scipy import ndimage
from scipy.spatial import KDTree

from filutils import datasets, dust
from filutils.physics.measure.columns import plain

BEAMS = {"160": "13.5arcsec", "250": "18.2arcsec", "350": "24.9arcsec", "500": "36.3arcsec"}
SAME = 3.0  # pixels, or 9 arcsec


def timed(function, *arguments, **options):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        output = function(*arguments, **options)
        times.append(time.perf_counter() - start)
    return output, min(times)


def simulated_rows():
    columns, kelvins = [], []
    for seed in (21, 22, 23):
        cloud = datasets.dusty_cloud(seed, noise=0.02)
        maps, truth = dust.fit_maps(cloud.bands), cloud.column_density.value
        beam = maps.beams["temperature"].major
        warmth = datasets.blur(cloud.temperature.value * truth, beam) / datasets.blur(truth, beam)
        columns.append(abs(maps.column_density.value / datasets.blur(truth, 4.5) - 1))
        kelvins.append(abs(maps.temperature.value - warmth))
    return [
        [
            "Simulated pixels within 5% of the true column density",
            f"{np.mean(np.array(columns) < 0.05):.2%}",
        ],
        [
            "The same, within 0.3 K of the mass-weighted temperature",
            f"{np.mean(np.array(kelvins) < 0.3):.2%}",
        ],
    ]


def map_rows(column, reference):
    inner = ndimage.binary_erosion((reference > 0) & np.isfinite(column), iterations=25)
    ratio = column[inner] / reference[inner]
    own, other = ((x - datasets.blur(np.nan_to_num(x), 8.3))[inner] for x in (column, reference))
    return [
        [
            "Aquila's pixels within 15% of the map that getsf made",
            f"{np.mean(abs(ratio - 1) < 0.15):.1%}",
        ],
        ["Their median ratio", f"{np.median(ratio):.2f}"],
        [
            "The ratio of the rms of the structure finer than 25 arcsec",
            f"{own.std() / other.std():.2f}",
        ],
    ]


def ratio_row(name, ratios):
    low, median, high = np.percentile(ratios := ratios[ratios > 0], [16, 50, 84])
    return [name, len(ratios), f"{median:.2f}", f"{low:.2f} to {high:.2f}"]


def mass_rows(survey, result):
    def matched(name):
        away, row = KDTree(positions(result)).query(np.array([survey["x"], survey["y"]]).T)
        column = result.source_table[name]
        if column.dtype.kind == "U":
            return np.where(away <= SAME, np.array(column)[row], "")
        return np.where(away <= SAME, plain(column)[row], np.nan)

    published = np.array(survey["mass"])
    flux = np.array([survey[f"flux_{name}"] for name in BEAMS]).T
    refit = dust.fit_spectra(list(map(float, BEAMS)) * u.um, flux, 0.1 * abs(flux), "260pc")
    heavy = (survey["type"] == "prestellar") & (published > 1.5)
    rows = [
        ratio_row("`mass`", matched("mass") / published),
        ratio_row(
            "The same, prestellar above 1.5 solar masses", (matched("mass") / published)[heavy]
        ),
        ratio_row("`column_mass` of those", (matched("column_mass") / published)[heavy]),
        ratio_row("Radius", matched("radius_pc") / np.array(survey["radius_pc"])),
        ratio_row("Flux at 350 um", matched("flux_350") / np.array(survey["flux_350"])),
        ratio_row("Temperature", matched("temperature") / np.array(survey["temperature"])),
        ratio_row(
            "A plain fit, with the catalog's own fluxes",
            plain(refit["mass"]) / published,
        ),
    ]
    classes = matched("core_class")
    same, count = np.sum(classes == survey["type"]), np.sum(classes != "")
    caption = (
        f"`core_class` is the catalog's for {same} of the {count} cores, of its {len(survey)}."
    )
    return [["filutils over the catalog", "Cores", "Median", "Middle 68%"], *rows], caption


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="holds the maps and the catalog")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    folder, options = arguments.folder, {"distance": "260pc", "progress": False}
    bands = {name: folder / f"aquila_{name}.fits" for name in BEAMS}
    maps, fitting = timed(dust.fit_maps, bands, BEAMS)
    bands, beams = bands | {"70": folder / "aquila_70.fits"}, BEAMS | {"70": "8.4arcsec"}
    cloud, extracting = timed(dust.extract, bands, beams, **options)
    reference = fits.getdata(folder / "aquila_column_density.fits").astype(float)
    rows = [["Maps", "Measured"], *simulated_rows()]
    rows += map_rows(maps.column_density.value.astype(float), reference)
    rows.append(
        [
            "Seconds for Aquila's fit, and for all of `dust.extract`",
            f"{fitting:.1f} and {extracting:.1f}",
        ]
    )
    publish("dust.md", "maps", rows, arguments.write, f"On {hardware()}.")
    rows, caption = mass_rows(Table.read(folder / "aquila_konyves.csv"), cloud)
    publish("dust.md", "masses", rows, arguments.write, caption)


if __name__ == "__main__":
    main()
