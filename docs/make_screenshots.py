"""Take the manual's pictures of napari, on a simulation.

Run it on a 1440 x 900 screen:
xvfb-run -s "-screen 0 1440x900x24 -noreset" python docs/make_screenshots.py
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QBuffer
from qtpy.QtTest import QTest

from filutils import datasets
from filutils.napari.launch import open_viewer
from filutils.plot import crest_lines

FOLDER = Path(__file__).parent / "images"
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hands import Hands  # noqa: E402

viewer = napari.Viewer()
viewer.window.set_geometry(0, 0, 1440, 900)
widget = open_viewer([], viewer)[1]
session, tools = widget.session, widget.edit_bar.tools.buttons
hands = Hands(viewer, viewer.open_sample("filutils", "web")[0], session.runner.wait)


def screen():
    QTest.qWait(400)
    widget.window().grab().save(file := QBuffer(), "PNG")
    return Image.open(io.BytesIO(bytes(file.data()))).convert("RGB")


widget.form["distance"].value = "140pc"
hands.press(widget.run_button)
hands.press(widget.flipper.images.buttons["map"])
viewer.fit_to_view()
crest = crest_lines(session.result.crest_table)[3]
hands.click(crest[len(crest) // 3])
screen().quantize(256, dither=Image.Dither.NONE).save(FOLDER / "napari.png", optimize=True)

hands.press(tools["why not"])
missed = max(session.result._rejected["filament"], key=lambda x: (x.margin < 1) * x.margin)
hands.click(missed.xy[len(missed.xy) // 2])
screen().resize((1152, 720), Image.Resampling.LANCZOS).save(FOLDER / "why_not.jpg", quality=85)
session.choose(None)

source = session.result.source_table[4]
session.editor.edit(remove_filaments=3, remove_sources=source["label"])
hands.press(tools["crest"])
hands.click(*crest[np.linspace(0, len(crest) - 1, 5, dtype=int)])
steps = [screen()]
hands.key("Return")
steps.append(screen())
hands.press(tools["source"])
hands.click((source["x_centroid"], source["y_centroid"]))
steps.append(screen())
while session.history.before:
    session.editor.undo()
hands.press(tools["region"])
hands.click((60, 90), (400, 40), (460, 380), (120, 440))
hands.key("Return")
steps.append(screen())
sheet = Image.new("RGB", (2 * 840 + 10, 2 * 645 + 10), "white")
for index, step in enumerate(steps):
    part = step.crop((320, 20, 1440, 880)).resize((840, 645), Image.Resampling.LANCZOS)
    sheet.paste(part, (index % 2 * 850, index // 2 * 655))
sheet.save(FOLDER / "mending.jpg", quality=82)
session.clear()
viewer.layers.clear()

with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
    cloud = datasets.moving_cloud(2)
    cloud.column.writeto("column.fits")
    cloud.cube.writeto("c18o.fits")
    hands = Hands(viewer, viewer.open("column.fits", plugin="filutils")[0], session.runner.wait)
    widget.form["distance"].value = "140pc"
    hands.press(tools["select"])
    hands.press(widget.run_button)
    viewer.open("c18o.fits", plugin="filutils")
    widget.tabs.setCurrentIndex(5)
    hands.press(widget.gas.buttons["kinematics"])
    viewer.fit_to_view()
    viewer.dims.set_point(0, 50)
    hands.click(crest_lines(session.result.crest_table)[1][20])
    small = screen().resize((1152, 720), Image.Resampling.LANCZOS)
    small.save(FOLDER / "napari_gas.jpg", quality=85)
    session.clear()
    viewer.close()
