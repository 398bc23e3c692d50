"""From four bands to masses, by the widgets."""

from functools import partial

import numpy as np
import pytest
from hands import assert_shows, copied_result, pick, press

import filutils


def test_bands_become_layers_that_are_ready_to_extract(viewer, dock, settle, qapp, notes):
    layers, widget = viewer.open_sample("filutils", "dusty_cloud"), dock("Extract")
    dust, cloud = dock("Dust"), filutils.datasets.dusty_cloud(size=384)
    widget.form["distance"].value = "260pc"
    widget.state.selection.tick(layers[:2])
    press(dust.fit_button, settle)
    assert "at least three bands" in notes[-1][1]
    widget.state.selection.tick(layers)
    dust.form["opacity"].value, dust.form["zero_level"].value = 0.2, "160=0, 250=0"
    press(dust.fit_button, settle)
    column, truth = viewer.layers["column density"], cloud.column_density.value
    assert np.median(column.data / filutils.datasets.blur(truth, 4.5)) == pytest.approx(0.5, 0.01)
    assert np.median(viewer.layers["temperature"].data - cloud.temperature.value) == pytest.approx(
        0, abs=0.1
    )
    assert [x for x in viewer.layers if x.visible] == widget.state.selection.ticked == [column]
    press(widget.run_button, settle)
    assert [each.name for each in widget.sources.model().columns][:2] == ["label", "mass"]
    assert dust.plot.isVisible() and "Mass" in dust.plot.figure.axes[0].get_xlabel()
    assert_shows(viewer, copied_result(widget, qapp))


def test_weighing_gives_spectra_classes_and_a_limit(viewer, dock, settle, tmp_path, monkeypatch):
    for name, hdu in filutils.datasets.dusty_cloud(size=192).bands.items():
        hdu.writeto(tmp_path / f"cloud_{name}.fits")
        viewer.open(tmp_path / f"cloud_{name}.fits", plugin="filutils")
    widget = dock("Extract")
    widget.form["distance"].value = "260pc"
    press((dust := dock("Dust")).weigh_button, settle)
    session = widget.state.session
    assert "core_class" in session.result.source_table.colnames
    assert np.median(viewer.layers["temperature"].data) == np.median(
        session.result.dust.temperature.value
    )
    press(widget.flipper.images.buttons["temperature"], settle)
    assert (
        widget.flipper.images.more.text() == "Temperature" and viewer.layers["temperature"].visible
    )

    short = partial(filutils.completeness, rounds=1, contrasts=[0.01, 20])
    monkeypatch.setattr("filutils.widgets.session.completeness", short)
    press(dust.test_button, settle)
    (shaded,) = [x for x in dust.plot.figure.axes[0].patches if x.get_label() == "Incomplete"]
    assert shaded.get_x() + shaded.get_width() == pytest.approx(session.mass_limit.value)

    widget.sources.selectRow(0)
    settle()
    pick(widget.sources_page.switch, "Spectrum")
    assert widget.window().minimumSizeHint().height() <= 720  # with four bands and a chosen core
    (ax,) = widget.sources_page.plot.figure.axes
    assert "Wavelength" in ax.get_xlabel() and " K" in ax.texts[0].get_text()
