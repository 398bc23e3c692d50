"""The small pieces that the explorer is made of."""

from __future__ import annotations

import html
import io
import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import ipywidgets as ipw
from matplotlib.figure import Figure

from filutils.widgets.forms import Field
from filutils.widgets.session import Session

_TROUBLE = {"error": "--jp-error-color1", "warning": "--jp-warn-color0"}
MARK = "4px solid var(--jp-warn-color0, orange)"  # beside what differs from the result's
WRAP = {"flex_flow": "row wrap", "align_items": "center"}


def text(words: str, level: str = "info") -> str:
    """Return HTML that shows `words` as they are, and keeps MathJax away from them."""
    colour = f";color:var({_TROUBLE[level]}, #d32f2f)" if level in _TROUBLE else ""
    safe = html.escape(words).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return f'<div style="line-height:1.5{colour}">{safe}</div>'


def reveal(widget: Any, shown: bool) -> None:
    """Show or hide a widget."""
    widget.layout.display = None if shown else "none"


def button(label: str, help: str, action: Callable[[], Any], style: str = "") -> ipw.Button:
    """Return a push button."""
    made = ipw.Button(description=label, tooltip=help, button_style=style)
    made.layout.width, made.layout.min_width = "auto", "148px"
    made.on_click(lambda _: action())
    return made


def on_value(widget: Any, action: Callable[[Any], Any]) -> None:
    """Call `action` with each new value of a widget."""
    widget.observe(lambda change: action(change["new"]), "value")


def labelled(label: str, help: str) -> dict[str, Any]:
    """Return the arguments that give every control the same look."""
    return {
        "description": label,
        "tooltip": help,
        "style": {"description_width": "160px"},
        "layout": {"width": "340px"},
    }


def plots(*drawers: Callable[..., Any], width: float = 4.2) -> Figure | None:
    """Return a figure of plots side by side, or None if there is none."""
    if not drawers:
        return None
    rows = math.ceil(len(drawers) / 3)
    columns = math.ceil(len(drawers) / rows)
    figure = Figure((width * columns, 3.2 * rows), layout="constrained")
    for index, drawer in enumerate(drawers, start=1):
        drawer(ax=figure.add_subplot(rows, columns, index))
    return figure


class Drawing(ipw.Image):
    """A matplotlib figure, as a picture that shrinks to fit."""

    def __init__(self) -> None:
        layout = {"max_width": "100%", "object_fit": "contain", "align_self": "flex-start"}
        super().__init__(format="png", layout=layout | {"display": "none"})

    def draw(self, figure: Figure | None) -> None:
        """Show a figure, or nothing."""
        file = io.BytesIO()
        if figure is not None:
            figure.savefig(file, format="png", dpi=96)
        self.value = file.getvalue()
        reveal(self, figure is not None)


class Form(ipw.HBox):
    """Controls for fields of the session, which stay in step with it.

    Attributes
    ----------
    controls : dict
        By the field's name.
    """

    def __init__(self, session: Session, fields: Iterable[Field], stage: str = "") -> None:
        self._session, self._stage, self._following = session, stage, False
        self._fields = {field.name: field for field in fields}
        self.controls = {name: self._control(field) for name, field in self._fields.items()}
        super().__init__(list(self.controls.values()), layout=WRAP)
        session.changed.connect(self._follow)
        session.view_changed.connect(self._place_sliders)
        session.compared.connect(self._mark)

    def _mark(self) -> None:
        """Outline the controls that differ from what made the result."""
        for name, control in self.controls.items():
            other = name in self._session.differences
            control.layout.border_right = MARK if other else None

    def _control(self, field: Field) -> Any:
        options, value = labelled(field.label, field.help), self._session.values[field.name]
        limits = {"min": field.low, "max": field.high, "step": field.step, "value": value}
        if field.kind == "bool":
            control = ipw.Checkbox(
                value, indent=False, **options | {"layout": {"width": "auto", "margin": "2px 20px"}}
            )
        elif field.kind == "text":
            control = ipw.Text(value, placeholder=field.hint, **options)
        elif field.kind == "choice":
            control = ipw.Dropdown(
                options=self._session.choices(field.name), value=value, **options
            )
        elif field.kind == "scale":
            options["layout"] = {"width": "480px"}
            control = ipw.SelectionSlider(options=[("", 0)], disabled=True, **options)
        elif field.kind == "slider":
            control = ipw.IntSlider(**limits, **options | {"layout": {"width": "480px"}})
        else:
            kind = ipw.BoundedIntText if field.kind == "int" else ipw.BoundedFloatText
            control = kind(**limits, **options)
        if field.kind in ("scale", "slider"):
            control.continuous_update = False  # each position costs a figure
        on_value(control, partial(self._changed, field.name))
        return control

    def _changed(self, name: str, value: Any) -> None:
        if not self._following:
            self._session.set(name, value)

    def _put(self, name: str, value: Any, options: list | None = None) -> None:
        control, self._following = self.controls[name], True
        try:
            if options is not None and tuple(options) != tuple(control.options):
                control.options = options
            control.value, control.disabled = value, False
        finally:
            self._following = False

    def _follow(self, name: str) -> None:
        kind = self._fields[name].kind if name in self._fields else None
        if kind == "scale":
            self._place_sliders()
        elif kind is not None:
            options = self._session.choices(name) if kind == "choice" else None
            self._put(name, self._session.values[name], options)

    def _place_sliders(self) -> None:
        for name, field in self._fields.items():
            if field.kind == "scale" and (found := self._session.slider(self._stage, name)):
                self._put(name, found[0], [(size, n) for n, size in enumerate(found[1])])
