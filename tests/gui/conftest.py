"""One real napari window for all the tests here, since opening one takes seconds."""

import os
import sys
import time
import warnings
from importlib.util import find_spec

import pytest

import filutils


@pytest.fixture(scope="session")
def window(request):
    for name in ("napari", "pytestqt", "PyQt6"):
        if not find_spec(name):
            pytest.skip(f"{name} is not installed")
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        pytest.skip("there is no display: run pytest under xvfb-run")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_CONFIG", "")  # the user's own preferences stay out of it
        import napari

        application = request.getfixturevalue("qapp")
        viewer = napari.Viewer()
        viewer.window.resize(1100, 700)
        yield viewer
        viewer.close()
        application.processEvents()


@pytest.fixture
def viewer(window, qtbot):
    """Return the window without layers or widgets. A deprecation that we cause is an error."""
    from filutils.napari.viewer_state import state_of
    from filutils.widgets.forms import FIELDS

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield window
        session = state_of(window).session
        session.cancel()
        session.runner.wait()
        window.window.remove_dock_widget("all")
        session.clear()
        state_of(window).tools.take("select")
        state_of(window).stretcher.choose("auto")
        window.layers.selection.clear()  # or each layer in turn would get the controls
        with window.layers.batched_update():
            window.layers.clear()
        for name, field in FIELDS.items():
            session.fill(name, field.default)
    package = os.path.dirname(filutils.__file__)
    ours = [w for w in caught if w.filename.startswith(package) or "napari" in w.filename]
    assert not [str(w.message) for w in ours if w.category in (DeprecationWarning, FutureWarning)]


@pytest.fixture
def dock(viewer):
    """Return a function that opens a widget as napari's Plugins menu does."""
    return lambda name: viewer.window.add_plugin_dock_widget("filutils", name)[1]


@pytest.fixture
def settle(viewer, qapp):
    """Return a function that runs Qt's event loop until the plugin has finished its work."""
    from filutils.napari.viewer_state import state_of

    def wait():
        deadline = time.monotonic() + 300  # the first run may have to compile
        while state_of(viewer).session.runner.busy:
            assert time.monotonic() < deadline
            qapp.processEvents()
            time.sleep(0.01)

    return wait


@pytest.fixture
def notes(viewer):
    """Return the list of napari's notifications, as (severity, message), as they come."""
    from napari.utils.notifications import notification_manager

    seen = []

    def keep(note):
        seen.append((str(note.severity), note.message))

    notification_manager.notification_ready.connect(keep)
    yield seen
    notification_manager.notification_ready.disconnect(keep)


@pytest.fixture(scope="session")
def map_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "cloud.fits"
    filutils.datasets.web(size=256).to_hdu().writeto(path)
    return path


@pytest.fixture(scope="session")
def expected(window, map_file):
    result = filutils.extract(map_file, progress=False)
    assert len(result.filament_table) and len(result.source_table) > 3
    return result


@pytest.fixture(scope="session")
def results_folder(expected, tmp_path_factory):
    return expected.write(tmp_path_factory.mktemp("results") / "cloud")


@pytest.fixture
def opened(viewer, map_file):
    """Return the layer of the simulated map."""
    return viewer.open(map_file, plugin="filutils")[0]


@pytest.fixture
def answers(viewer, monkeypatch):
    """Return a list of True and False, from which the window's questions take their answers."""
    from qtpy.QtWidgets import QMessageBox

    waiting, choices = [], QMessageBox.StandardButton
    monkeypatch.setattr(
        QMessageBox, "question", lambda *_: (choices.No, choices.Yes)[waiting.pop(0)]
    )
    yield waiting
    assert not waiting, "a question was not asked"
