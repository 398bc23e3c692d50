"""The small pieces that the widgets are made of."""

from __future__ import annotations

import html
import inspect
import math
import weakref
from collections.abc import Callable, Iterable
from typing import Any

from magicgui import widgets as mg
from matplotlib import rc_context
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from napari.utils.theme import get_theme
from qtpy import QtWidgets as qt
from qtpy.compat import isalive
from qtpy.QtCore import QObject, Qt, QTimer

from filutils.napari.viewer_state import ViewerState
from filutils.widgets.forms import Field

TROUBLE = {"error": "#ff6b6b", "warning": "#e3a008"}


def listen(widget: qt.QWidget, signal: Any, method: Callable[..., None]) -> None:
    """Connect a signal of the session to a method, for as long as Python and Qt keep `widget`."""
    # Not by way of Qt's `destroyed`, which crashes if it comes from the garbage collector.
    weak_widget, weak_method = weakref.ref(widget), weakref.WeakMethod(method)

    def relay(*arguments: Any) -> None:
        owner, call = weak_widget(), weak_method()
        if owner is not None and call is not None and isalive(owner):
            call(*arguments)
        else:
            signal.disconnect(relay)

    signal.connect(relay, max_args=len(inspect.signature(method).parameters))


def tooltip(text: str) -> str:
    """Return text for a tooltip: wrapped, and never taken for markup."""
    return f"<qt>{html.escape(text)}</qt>"


class _NoWheel(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if passing := event.type() == event.Type.Wheel and not watched.hasFocus():
            event.ignore()  # so that the page scrolls
        return passing


def calm(widget: Any) -> Any:
    """Return a control that the wheel changes only once it has been clicked."""
    native = getattr(widget, "native", widget)
    for part in (native, *native.findChildren(qt.QWidget)):
        if isinstance(part, qt.QAbstractSpinBox | qt.QComboBox | qt.QSlider):
            part.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            part.installEventFilter(_NoWheel(part))
    return widget


def popup(*parts: Any) -> qt.QMenu:
    """Return a menu that holds a column of widgets."""
    menu, page = qt.QMenu(), qt.QWidget()
    arrange(page, qt.QVBoxLayout, *parts, margin=6)
    (action := qt.QWidgetAction(menu)).setDefaultWidget(page)
    menu.addAction(action)
    return menu


def paragraph(text: str = "") -> qt.QLabel:
    """Return a label of plain text that wraps."""
    label = qt.QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setMinimumWidth(100)  # a long path must not widen the dock
    return label


def arrange(parent: qt.QWidget, kind: type, *parts: Any, margin: int = 0) -> Any:
    """Give `parent` a row or a column of Qt or magicgui widgets, and return the layout."""
    layout = kind(parent)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(5)
    for part in parts:
        layout.addWidget(getattr(part, "native", part))
    return layout


def row(*parts: Any) -> qt.QWidget:
    """Return widgets side by side."""
    arrange(widget := qt.QWidget(), qt.QHBoxLayout, *parts)
    return widget


def scrolling() -> qt.QScrollArea:
    """Return a frameless area in which a widget scrolls up and down when room is short."""
    area = qt.QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(qt.QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def join_tabs_soon(widget: qt.QWidget) -> None:
    """Have a widget's dock become a tab beside another of the plugin's, rather than halve it."""
    timer = QTimer(widget)  # napari docks the widget once it is made
    timer.setSingleShot(True)
    timer.timeout.connect(lambda: _join_tabs(timer.parent()))
    timer.start(0)


def _join_tabs(widget: Any) -> None:
    dock, window = widget.parent(), widget.window()
    if not isinstance(dock, qt.QDockWidget) or not isinstance(window, qt.QMainWindow):
        return
    for other in window.findChildren(qt.QDockWidget):
        ours = other.windowTitle().endswith("(filutils)") and other is not dock
        if (
            ours
            and other.isVisible()
            and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ):
            window.tabifyDockWidget(other, dock)
            dock.show()
            dock.raise_()
            return


def button(text: str, help: str, action: Callable[[], Any]) -> mg.PushButton:
    """Return a push button."""
    made = mg.PushButton(text=text, tooltip=tooltip(help))
    made.native.clicked.connect(lambda *_: action())
    return made


class ScaleSlider(mg.Container):
    """A slider over the single scales, beside the size that it stands at."""

    def __init__(self, **options: Any) -> None:
        self.slider = mg.Slider(min=0, max=0, readout=False)
        self._size = mg.Label()
        self._size.min_width = 78
        self._names: list[str] = []
        parts = [self.slider, self._size]
        super().__init__(widgets=parts, layout="horizontal", labels=False, **options)
        self.margins, self.enabled = (0, 0, 0, 0), False
        self.slider.changed.connect(self._name)

    def offer(self, position: int, names: list[str]) -> None:
        """Set the positions and the present one, without a signal."""
        self._names, self.enabled = names, True
        with self.slider.changed.blocked():
            self.slider.max, self.slider.value = len(names) - 1, position
        self._name(position)

    def _name(self, position: int) -> None:
        self._size.value = self._names[position]


class Form(mg.Container):
    """Controls for fields of the session, which stay in step with it. They are named as those."""

    def __init__(
        self,
        state: ViewerState,
        fields: Iterable[Field],
        stage: str = "",
        first: Iterable[Any] = (),
        labels: bool = True,
    ) -> None:
        super().__init__(widgets=list(map(calm, first)), labels=labels)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)
        self._session, self._stage = state.session, stage
        self._fields = {field.name: field for field in fields}
        self.extend(calm(self._control(field)) for field in self._fields.values())
        if labels:
            self._align_labels()
        else:
            self.native.setFixedWidth(108)
        listen(self.native, self._session.changed, self._follow)
        listen(self.native, self._session.view_changed, self._place_sliders)
        listen(self.native, self._session.compared, self._mark)
        self._place_sliders()
        self._mark()

    def _mark(self) -> None:
        """Colour the controls that differ from what made the result."""
        for name in self._fields:
            other = name in self._session.differences
            style = f"color: {TROUBLE['warning']}; font-weight: bold" * other
            if self[name].native.styleSheet() != style:
                self[name].native.setStyleSheet(style)

    def _align_labels(self) -> None:
        """Give the labels one width. magicgui measures them before napari's font applies."""
        texts = {control.label for control in self}
        labels = [each for each in self.native.findChildren(qt.QLabel) if each.text() in texts]
        widths = [each.fontMetrics().horizontalAdvance(each.text()) for each in labels]
        for label in labels:
            label.setMinimumWidth(round(1.15 * max(widths)) + 6)

    def _control(self, field: Field) -> Any:
        session, name = self._session, field.name
        options: Any = {"name": name, "label": field.label, "tooltip": tooltip(field.help)}
        if field.kind == "scale":
            control: Any = ScaleSlider(**options)
            control.slider.changed.connect(lambda value: session.set(name, value))
            return control
        options["value"] = session.values[name]
        if field.kind == "bool":
            control = mg.CheckBox(**options)
        elif field.kind == "text":
            control = mg.LineEdit(**options)
            control.native.setPlaceholderText(field.hint)
        elif field.kind == "choice":
            control = mg.ComboBox(choices=lambda _: session.choices(name), **options)
            control.native.setSizeAdjustPolicy(
                qt.QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )
        else:
            kind = {"int": mg.SpinBox, "float": mg.FloatSpinBox, "slider": mg.Slider}[field.kind]
            control = kind(min=field.low, max=field.high, step=field.step, **options)
            if field.kind == "float":
                control.native.setDecimals(2)
        control.changed.connect(lambda value: session.set(name, value))
        return control

    def _follow(self, name: str) -> None:
        if name not in self._fields:
            return
        control, kind, value = self[name], self._fields[name].kind, self._session.values[name]
        if kind == "scale":
            self._place_sliders()
            return
        with control.changed.blocked():
            if kind == "choice":
                control.reset_choices()
            if control.value != value:
                control.value = value

    def _place_sliders(self) -> None:
        for name, field in self._fields.items():
            if field.kind == "scale" and (found := self._session.slider(self._stage, name)):
                self[name].offer(*found)


class Buttons(qt.QWidget):
    """Buttons of which one is down at a time, in even rows of at most `columns`.

    Those past the first `most` are in a menu.
    """

    def __init__(self, action: Callable[[str], None], columns: int = 0, most: int = 99) -> None:
        super().__init__()
        self.buttons: dict[str, qt.QPushButton] = {}
        self.more: Any = None
        self._action, self._columns, self._most = action, columns, most
        self._grid = arrange(self, qt.QGridLayout)
        self._grid.setSpacing(3)
        self.setStyleSheet("QPushButton:checked { background: #1f6fb2; color: white; }")

    def offer(self, names: list[str], current: str | None) -> None:
        """Show a button for each name, and press one without its action."""
        if names != list(self.buttons):
            self._build(names)
        for name, each in self.buttons.items():
            each.setChecked(name == current)
        if self.more is not None:
            hidden = current in names[self._most :]
            self.more.setText(str(current).capitalize() if hidden else "More")
            style = "QPushButton[more] { background: #1f6fb2; }" * hidden
            if style != self.more.styleSheet():  # setting one polishes the button anew
                self.more.setStyleSheet(style)

    def _build(self, names: list[str]) -> None:
        while item := self._grid.takeAt(0):
            item.widget().hide()
            item.widget().deleteLater()
        self.buttons = {name: qt.QPushButton(name.capitalize()) for name in names}
        for name, new in self.buttons.items():
            new.setCheckable(True)
            new.setMinimumWidth(20)
            new.clicked.connect(lambda *_, name=name: self._pressed(name))
        shown, self.more = list(self.buttons.values()), None
        if len(shown) > self._most + 1:
            self.more = qt.QPushButton()
            self.more.setProperty("more", True)
            self.more.setMenu(menu := popup(*shown[self._most :]))
            menu.setParent(self.more, menu.windowFlags())
            shown[self._most :] = [self.more]
        rows = math.ceil(len(shown) / self._columns) if self._columns else 1
        for index, new in enumerate(shown):
            self._grid.addWidget(new, *divmod(index, math.ceil(len(shown) / rows)))

    def _pressed(self, name: str) -> None:
        if self.more is not None:
            self.more.menu().hide()
        self._action(name)


class Status(qt.QWidget):
    """The progress of a run with its Cancel button, or else the last message."""

    def __init__(self, state: ViewerState) -> None:
        super().__init__()
        session = state.session
        self.bar, self.message = qt.QProgressBar(), paragraph()
        self.bar.setFormat("")
        self.cancel = button("Cancel", "Stop. Finished stages are kept.", session.cancel)
        self._running = row(self.bar, self.cancel)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        arrange(self, qt.QVBoxLayout, self._running, self.message)
        self.setMinimumHeight(26)  # so that a moving slider does not shake what is below
        listen(self, session.progressed, self._progress)
        listen(self, session.busy_changed, self._busy)
        listen(self, session.said, self._say)
        self._busy(session.runner.busy)
        self._say(*session.status)

    def _progress(self, done: float, text: str) -> None:
        self.bar.setValue(round(100 * done))
        self.bar.setFormat(text)

    def _busy(self, busy: bool) -> None:
        self._running.setVisible(busy)
        self.message.setVisible(not busy)
        if not busy:
            self._progress(0, "")

    def _say(self, level: str, text: str) -> None:
        self.message.setText(text)
        self.message.setStyleSheet(f"color: {TROUBLE[level]}" if level in TROUBLE else "")


class Plot(FigureCanvasQTAgg):
    """A matplotlib plot in the viewer's colours. It is hidden while there is nothing to draw."""

    def __init__(self, viewer: Any, height: int, most: float | None = 1.3) -> None:
        super().__init__(Figure((3.6, height / 100), layout="constrained"))
        self._viewer = viewer
        self._waiting: Callable[..., Any] | None = None
        self.setMinimumHeight(height)
        if most:
            self.setMaximumHeight(round(most * height))

    def plot(self, drawer: Callable[..., Any] | None) -> None:
        """Call ``drawer(ax=...)`` on fresh axes, as soon as the plot is on view."""
        self.figure.clear()
        self._waiting = drawer
        self.setVisible(drawer is not None)
        if self.isVisible():
            self._draw_waiting()

    def showEvent(self, event: Any) -> None:
        """Draw what was asked for while the plot was hidden."""
        super().showEvent(event)
        self._draw_waiting()

    def _draw_waiting(self) -> None:
        drawer, self._waiting = self._waiting, None
        if drawer is None:
            return
        theme = get_theme(self._viewer.theme)
        paper, ink = theme.background.as_hex(), theme.text.as_hex()
        inked = ("text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color")
        style: Any = dict.fromkeys(inked, ink) | {"axes.facecolor": paper, "font.size": 8}
        with rc_context(style):
            self.figure.set_facecolor(paper)
            drawer(ax=self.figure.add_subplot())
            for ax in self.figure.axes:  # ticks are made when drawn, outside this context
                ax.tick_params(which="both", colors=ink, labelsize=8)
        self.draw_idle()
