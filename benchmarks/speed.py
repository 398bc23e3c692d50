"""Time and memory of an extraction, stage by stage and beside FilFinder. Linux only.

python benchmarks/speed.py            print the tables
python benchmarks/speed.py --write    also put them into docs/speed.md
"""

import argparse
import inspect
import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import accuracy
import numpy as np
import peers
from common import hardware, publish
from scipy import fft

import filutils
from filutils import datasets

STAGES = ("prepare", "refine", "measure")  # those of the default method
FILFINDER_SETTINGS = (3, 240, 50)  # those that accuracy.py finds best

# Run in a new process, so that its peak memory is that of one extraction.
CHILD = """
import json, sys, time
start = time.perf_counter()
import numpy, filutils
image, beam, stage = numpy.load(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
filutils.Pipeline(image, beam=beam).run(stage)
peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]
print(json.dumps([time.perf_counter() - start, 1024 * int(peak)]))
"""
# A peer's own script, which does not pay for importing filutils.
PEER = """
import sys, types, warnings
import astropy.units as u, numpy as np
from astropy.io import fits
from scipy import ndimage
{}
image = fits.getdata(sys.argv[1]).astype(float)
scene = types.SimpleNamespace(image=image, beam=float(sys.argv[2]))
fits.writeto(sys.argv[1] + ".out", {}(scene, *{})[0].astype("u1"), overwrite=True)
"""


def fastest(job, repeats):
    def once():
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def in_new_process(image, beam, stage="measure", **environment):
    """Return the seconds and the peak bytes of a process that runs the stages up to `stage`."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "image.npy"), image)
        command = [sys.executable, "-c", CHILD, path, str(beam), stage]
        return json.loads(subprocess.check_output(command, env=os.environ | environment))


def stage_times(image, beam, workers):
    def once():
        pipeline = filutils.Pipeline(image, beam=beam, workers=workers)
        return [fastest(lambda stage=stage: pipeline.run(stage), 1) for stage in STAGES]

    return np.min([once() for _ in range(4)], axis=0)


def stage_table(scene, image, pair):
    one, every = (stage_times(image, scene.beam, workers) for workers in (1, None))
    rows = [["Stage", "One core (s)", "All cores (s)", "FFT pairs"]]
    names = [f"`{name}`" for name in STAGES]
    for name, a, b in zip(
        [*names, "**All**"], [*one, one.sum()], [*every, every.sum()], strict=True
    ):
        rows.append([name, f"{a:.2f}", f"{b:.2f}", f"{b / pair:.0f}"])
    return rows


def growth_table(scene, image):
    rows = [["Megapixels", "All cores (s)", "Peak memory (MB)"]]
    peaks = []
    for side in (1024, 1800, 3240):
        large = np.pad(image, (0, side - len(image)), "symmetric")
        run = partial(filutils.extract, large, scene.beam, progress=False)
        seconds, peak = fastest(run, 2), in_new_process(large, scene.beam)[1]
        peaks.append((large.size, peak))
        rows.append([f"{large.size / 1e6:.1f}", f"{seconds:.1f}", f"{peak / 1e6:.0f}"])
    (small, low), *_, (big, high) = peaks
    return rows, f"Each further pixel takes {(high - low) / (big - small):.0f} bytes."


def start_table(scene, image):
    with tempfile.TemporaryDirectory() as empty:
        cold = in_new_process(image, scene.beam, NUMBA_CACHE_DIR=empty)[0]
    command = [sys.executable, "-m", "filutils", "--help"]
    helped = fastest(lambda: subprocess.check_output(command), 5)
    later = min(in_new_process(image, scene.beam)[0] for _ in range(4))
    return [
        ["A new process", "Seconds"],
        ["First extraction after installing, which compiles", f"{cold:.0f}"],
        ["Later extractions, imports included", f"{later:.1f}"],
        ["`filutils --help`", f"{helped:.2f}"],
    ]


def command_table(scene, with_peers):
    with tempfile.TemporaryDirectory() as folder:
        scene.to_hdu().writeto(path := Path(folder, "map.fits"))
        ours = ["-m", "filutils", "extract", path, "-q", "--overwrite", "-o", Path(folder, "out")]
        commands = {"`filutils extract`": (ours, "Images, tables and an overview", 4)}
        for name, function, settings, repeats in with_peers * [
            ("Hessian filter", "hessian_skeletons", (90, 15), 4),
            ("FilFinder", "filfinder_skeletons", FILFINDER_SETTINGS, 1),
        ]:
            code = PEER.format(inspect.getsource(getattr(peers, function)), function, settings)
            commands[name] = ["-c", code, path, str(scene.beam)], "A skeleton", repeats
        rows = [["A new process", "Writes", "Seconds"]]
        for name, (command, what, repeats) in commands.items():
            seconds = fastest(partial(subprocess.check_call, [sys.executable, *command]), repeats)
            rows.append([name, what, f"{seconds:.1f}"])
    return rows


def edit_table(scene, image):
    result = filutils.extract(image, scene.beam, progress=False)
    lines = filutils.plot.crest_lines(result.crest_table)
    picked = {label: lines[label] for label in list(lines)[:: len(lines) // 9]}
    sources = result.source_table[:: len(result.source_table) // 9]
    fewer = result.edit(remove_filaments=list(picked), remove_sources=list(sources["label"]))
    places = np.column_stack([sources["x_centroid"], sources["y_centroid"]])
    kinds = {
        "Remove a filament": [partial(result.edit, remove_filaments=[one]) for one in picked],
        "Add a crest": [partial(fewer.edit, add_crests=[xy]) for xy in picked.values()],
        "Remove a source": [partial(result.edit, remove_sources=[n]) for n in sources["label"]],
        "Add a source": [partial(fewer.edit, add_sources=[xy]) for xy in places],
    }
    rows = [["Edit", "Median (s)", "Longest (s)"]]
    for name, jobs in kinds.items():
        seconds = [fastest(job, 2) for job in jobs]
        rows.append([name, f"{np.median(seconds):.2f}", f"{max(seconds):.2f}"])
    return rows


def full_size_table():
    scene = datasets.paper_simulation(0, pixel=2)
    seconds, peak = in_new_process(scene.image, scene.beam)
    cells = accuracy.paper_cells(scene, accuracy.extract(scene))
    head = ["Seconds", "Peak memory (GB)", *accuracy.PAPER_HEAD[1:]]
    return [head, [f"{seconds:.0f}", f"{peak / 1e9:.1f}", *cells]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    scene, write = datasets.web(100), arguments.write
    image = scene.image.astype("f4")
    pair = fastest(lambda: fft.irfft2(fft.rfft2(image)), 50)
    rows = stage_table(scene, image, pair)
    publish("speed.md", "stages", rows, write, f"On {hardware()}. One FFT pair: {pair:.4f} s.")
    publish("speed.md", "command", command_table(scene, not arguments.no_peers), write)
    rows, caption = growth_table(scene, image)
    publish("speed.md", "growth", rows, write, caption)
    publish("speed.md", "start", start_table(scene, image), write)
    publish("speed.md", "edits", edit_table(scene, image), write)
    publish("speed.md", "full", full_size_table(), write)


if __name__ == "__main__":
    main()
