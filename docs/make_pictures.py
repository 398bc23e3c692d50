"""Draw the manual's pictures from simulations: python docs/make_pictures.py."""

import contextlib
import re
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import filutils
from filutils import datasets, plot

FOLDER = Path(__file__).resolve().parent / "images"


def draw(name, *panels):
    """Save panels of (title, image, colour map, limits, overlay) side by side."""
    figure = Figure(figsize=(3.3 * len(panels), 3.55), layout="constrained")
    for ax, (title, image, colours, limits, overlay) in zip(
        figure.subplots(1, len(panels)), panels, strict=True
    ):
        extent = (-0.5, SIZE - 0.5, -0.5, SIZE - 0.5)
        ax.imshow(image, colours, vmin=limits[0], vmax=limits[1], origin="lower", extent=extent)
        if overlay:
            overlay(ax)
        ax.set(title=title, xticks=[], yticks=[], xlim=extent[:2], ylim=extent[2:])
    figure.savefig(FOLDER / f"{name}.jpg", dpi=100, pil_kwargs={"quality": 85})


def sky(title, image, overlay=None):
    return title, np.sqrt(np.maximum(image, 0)), "gray" if overlay else "magma", (2, 10), overlay


def signed(title, image, limit):
    return title, image, "RdBu_r", (-limit, limit), None


def crests(result):
    def overlay(ax):
        table = result.crest_table
        for label in result.filament_table["label"]:
            ax.plot(table["x"][table["label"] == label], table["y"][table["label"] == label], lw=1)

    return overlay


def circles(x, y):
    return lambda ax: ax.plot(x, y, "o", mfc="none", mec="cyan", ms=6, mew=0.7)


SIZE = 448
scene = datasets.web(8, SIZE)
image = np.where(np.hypot(*(np.mgrid[:SIZE, :SIZE] - 60)) < 30, np.nan, scene.image)
pipeline = filutils.Pipeline(image, beam=scene.beam)
result, band, first = pipeline.run(), pipeline.run("prepare")[0], pipeline.run("clean")[0]
scales = list(pipeline.clean_scales())
chosen = [min(scales, key=lambda scale: abs(scale.size - size)) for size in (4, 12, 36)]
middle, candidates = chosen[1], pipeline.run("sources")
initial = band.restore(first.filaments)
published = filutils.extract(image, scene.beam, refine=False, progress=False)
table = result.source_table

draw(
    "prepare", sky("Map", image), sky("Detection image", band.detection() * band.scale + band.zero)
)
draw("decompose", *(signed(f"{s.size:.0f} pixels", s.image / s.sigma, 6) for s in chosen))
draw(
    "clean",
    signed("Beyond 1 sigma", np.sign(middle.image) * (abs(middle.image) > middle.sigma), 1.5),
    signed("Clusters kept", 1.0 * middle.masks[0] - middle.masks[1], 1.5),
    signed("Rebuilt level by level", middle.filaments / middle.sigma, 6),
)
draw("reconstruct", signed("Filaments", initial, 40), sky("Residual", image - initial))
draw(
    "skeleton",
    ("Significance", published.significance, "viridis", (0, 25), None),
    sky("Numbered skeleton", image, crests(published)),
)
draw(
    "sources",
    sky("First detections", image - initial, circles(*candidates.xy.T)),
    ("Flattening map", pipeline.run("flatten")[0], "viridis", (None, None), None),
)
draw(
    "refine",
    sky("Crests", image, crests(result)),
    signed("Filaments", result.filaments, 40),
    sky("Residual and sources", result.residual, circles(table["x_centroid"], table["y_centroid"])),
)
overview = plot.overview(filutils.extract(datasets.web(0, 640).to_hdu(), progress=False))
overview.savefig(FOLDER / "overview.jpg", dpi=70, pil_kwargs={"quality": 85})

for make in datasets.cosmic_web, datasets.turbulent_cloud:
    hdu = make(1).to_hdu()
    sheet = plot.reconstruction_sheet(filutils.extract(hdu, refine=False, progress=False))
    sheet.savefig(FOLDER / f"{make.__name__}.jpg", dpi=60, pil_kwargs={"quality": 85})
SIZE, hub = 512, datasets.network(1)
panels = []
for name, refine in ("Published", False), ("Default", True):
    found = filutils.extract(hub.image, hub.beam, refine=refine, progress=False)
    panels += [
        sky(f"{name}: crests", hub.image, crests(found)),
        sky(f"{name}: residual", found.residual),
    ]
draw("two_methods", *panels)

bands = datasets.dusty_cloud(seed=1, size=320).bands
cloud = filutils.dust.extract(bands, distance="260pc", progress=False)
cloud.dust.plot().savefig(FOLDER / "dust_maps.jpg", dpi=90, pil_kwargs={"quality": 85})
test = filutils.completeness(cloud, seed=1, rounds=2, progress=False)
figure = Figure(figsize=(11, 3.5), layout="constrained")
left, middle, right = figure.subplots(1, 3)
plot.plot_spectrum(cloud, 1, ax=left)
plot.plot_mass_function(cloud, filutils.dust.mass_limit(cloud, test), middle)
plot.plot_mass_radius(cloud, right)
figure.savefig(FOLDER / "dust_masses.jpg", dpi=100, pil_kwargs={"quality": 85})


def run_page(name):
    """Run a page's examples in the current folder, and return their variables."""
    text = (FOLDER.parent / name).read_text()
    exec(
        "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)), names := {}
    )
    return names


def keep(name, file, width):
    picture = Image.open(file).convert("RGB")
    picture.thumbnail((width, width), Image.Resampling.LANCZOS)
    picture.save(FOLDER / f"{name}.jpg", quality=85)


with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    names = run_page("tutorial.md")
    names["figure"].savefig("figure.png")
    names["panels"].savefig("objects.png")
    for name in ("overview", "objects", "figure"):
        keep(f"tutorial_{name}", f"{name}.png", 720 if name == "figure" else 1000)
    for page, name, draw_one in (
        ("velocities", "moving", lambda x, on, ax: plot.plot_position_velocity(x, 1, on, ax)),
        ("field", "aligned", lambda x, on, ax: plot.plot_orientations(x, 5, not on, ax)),
    ):
        names, figure = run_page(f"{page}.md"), Figure(figsize=(5.5, 7), layout="constrained")
        for on, ax in enumerate(figure.subplots(2)):
            draw_one(names[name], bool(on), ax)
        parts = []
        for each in names["figure"], figure:
            each.savefig("part.png", dpi=700 / each.get_figheight())
            parts.append(np.asarray(Image.open("part.png").convert("RGB"))[:699])
        Image.fromarray(np.hstack(parts)).save("both.png")
        keep(page, "both.png", 1100)
    run_page("getting-started.md")
    keep("first_map", "my_results/overview.png", 1000)
    names = run_page("measuring.md")
    result, label = names["result"], names["label"]
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.plot_crest(result, label, ax=left)
    plot.plot_widths(result, ax=right)
    figure.savefig(FOLDER / "crest_and_widths.jpg", dpi=100, pil_kwargs={"quality": 85})
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    plot.plot_profile(names["profile"], [names["gaussian"], names["plummer"]], ax=figure.subplots())
    figure.savefig(FOLDER / "profile.jpg", dpi=100, pil_kwargs={"quality": 85})
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    on_crest = result.source_table["label"][result.source_table["on_filament"]]
    plot.plot_source(result, on_crest[0], ax=figure.subplots())
    figure.savefig(FOLDER / "source.jpg", dpi=100, pil_kwargs={"quality": 85})
