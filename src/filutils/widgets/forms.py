"""The forms, declared once. napari builds them with magicgui, and notebooks with ipywidgets."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from filutils.extraction import stages
from filutils.reading import FIELD_OPTIONS, MOTION_OPTIONS, OPTIONS, TYPED
from filutils.settings import DUST_SETTINGS, SettingInfo, Settings
from filutils.widgets import evidence, views
from filutils.widgets.stage_cache import StageCache

#: The setting whose effect shows while its slider moves.
THRESHOLD = "min_significance"
_STATED = "from the file"


@dataclass(frozen=True)
class Field:
    """One control of a form.

    `kind` is "bool", "int", "float", "text", "choice", "slider" or "scale": a slider over the
    single scales, whose value is None until the user moves it. A `live` field updates the view at
    once. `hint` shows in an empty text box.
    """

    name: str
    label: str
    kind: str
    default: Any
    help: str
    low: float = 0
    high: float = 0
    live: bool = False
    hint: str = ""

    @property
    def step(self) -> float:
        """A step that suits the range."""
        if self.kind != "float":
            return 1
        span = self.high - self.low
        return 0.01 if span < 2 else 0.1 if span < 10 else 0.5


@dataclass(frozen=True)
class StagePage:
    """A stage as the user meets it: what it does, its controls and how to see it."""

    title: str
    text: str
    view: Callable[[StageCache, views.Values], views.View]
    fields: tuple[Field, ...]
    published: bool


def for_forms(message: str) -> str:
    """Return an engine's message without the flags and keywords that a form does not have."""
    message = re.sub(
        r"Give its FWHM: --beam (\S+), or .*", r"Type its FWHM as the beam, such as \1.", message
    )
    message = re.sub(r"with --overwrite \(.*?\)", 'by ticking "Replace earlier results"', message)
    return re.sub(r" \(--[\w-]+\)", "", message)


def method_notice(refine: bool) -> tuple[str, str]:
    """Return what a published stage says of its part in the result, and the text of its switch."""
    if refine:
        text = "This stage is the published method's, and the default method is chosen."
        return text, "Use the published method"
    return (
        "This stage shows the published method, which gives the result.",
        "Use the default method",
    )


def _from_setting(info: SettingInfo) -> Field:
    label = info.name.replace("_", " ").capitalize()
    if info.kind == "size":
        text = f"{info.help} A size, such as 60arcsec, 10pix or 0.1pc."
        return Field(info.name, label, "text", size_text(info.default), text, hint="automatic")
    if info.kind == "kelvin":
        return Field(info.name, label, "text", "", info.help, hint="optional, such as 15K")
    if info.kind == "names":
        return Field(info.name, label, "text", "", f"{info.help} Part names by commas.", hint="all")
    text, live = info.help, info.name == THRESHOLD
    if info.kind != "bool":
        text += f" Default: {info.default:g}."
    kind = "slider" if live else info.kind
    return Field(info.name, label, kind, info.default, text, info.low or 0, info.high or 0, live)


def size_text(size: Any) -> str:
    """Return a size setting as the text of its box."""
    return "" if size is None else str(size)


def _scale(name: str, label: str, text: str) -> Field:
    return Field(name, label, "scale", None, text, live=True)


DISTANCE = Field(
    "distance",
    "Distance",
    "text",
    "",
    "Distance to the cloud, for sizes in pc and for masses.",
    hint="optional, such as 140pc",
)
BAND = Field("band", "Band", "choice", "", "The band whose images are shown.", live=True)
_READING = [
    Field(name, name.replace("_", " ").capitalize(), "text", "", OPTIONS[name].help, hint=_STATED)
    for name in TYPED
    if name != DISTANCE.name
]
_PASS = Field("pass", "Show", "choice", views.FIRST, "Which pass to look at.", live=True)
_SCALE = _scale("scale", "Scale", "The single scale to look at.")
_UP_TO = _scale("up_to", "Up to", "The largest scale that is added in.")
_COLOURS = [
    _scale(name, name.capitalize(), f"The largest scale in the composite's {name}.")
    for name in ("red", "green", "blue")
]

_CONTROLS = {
    "prepare": _READING,
    "decompose": [_SCALE],
    "clean": [_SCALE],
    "reconstruct": [_PASS, _UP_TO, *_COLOURS],
    "sources": [_PASS],
}


def _page(name: str, stage: stages.Stage) -> StagePage:
    settings = [_from_setting(info) for info in Settings.describe() if info.stage == name]
    fields = *settings, *_CONTROLS.get(name, ())
    return StagePage(name.capitalize(), stage.text, getattr(views, name), fields, stage.published)


STAGES = {name: _page(name, stage) for name, stage in stages.STAGES.items()}
FIELDS = {
    field.name: field
    for field in (DISTANCE, BAND, *(each for stage in STAGES.values() for each in stage.fields))
}
# The default method's own stages: what each does, and the settings and sliders that act there.
_DEFAULT = {
    "noise": (
        "The noise and the cloud's fluctuations are measured around each place, on each scale.",
        ("flatten_window", "detect_in", _scale("noise_scale", "Scale", "The scale to look at.")),
    ),
    "ridges": (
        "On each scale, the map's curvature across each direction is divided by its sigma.",
        (
            "max_filament_width",
            "min_filament_width",
            _scale("ridge_width", "Width", "The width of ridge to look at."),
        ),
    ),
    "evidence": (
        "That ratio is added up along the best curve through each pixel, less what chance gives.",
        ("filament_threshold", "crest_threshold"),
    ),
    "crests": (
        "Ridge tops with evidence are joined into crests, each of which must pass five tests.",
        ("crest_threshold", "min_length", "min_area", THRESHOLD, "scale_factor"),
    ),
    "peaks": (
        "A source is a round peak that stands out, and apart from the filament under it.",
        ("source_threshold", "max_source_size"),
    ),
    "profiles": (
        "The filaments' profiles and the sources are fitted in turn.",
        ("max_rounds", "snap"),
    ),
}
#: Every page of a stage: the pipeline's, and those of the steps within its "refine".
PAGES = STAGES | {
    name: StagePage(
        name.capitalize(),
        text,
        getattr(evidence, name),
        tuple(FIELDS[x] if isinstance(x, str) else x for x in fields),
        False,
    )
    for name, (text, fields) in _DEFAULT.items()
}
#: Each method's pages, by the value of the setting `refine`.
METHODS = {
    True: ("prepare", *_DEFAULT, "measure"),
    False: tuple(name for name in STAGES if name != "refine"),
}
METHOD = Field("refine", "Method", "choice", True, "filutils' own, or getfilaments as published.")
COLOUR_BY = Field("colour_by", "Colour crests by", "choice", "", "Any column.", live=True)
CONTOURS = Field("contours", "Contours", "bool", False, "Five of the map.", live=True)
GAS_FIELDS = {
    module: tuple(
        Field(
            f"{module}_{name}",
            name.replace("_", " ").capitalize(),
            "text",
            "",
            text,
            live=True,
            hint=kind.lower(),
        )
        for name, (kind, text) in options.items()
    )
    for module, options in (
        ("kinematics", {"cube": ("FILE", "A FITS cube, or a CASA image.")} | MOTION_OPTIONS),
        ("polarization", {"stokes": ("FILE", "A FITS file with Q and U.")} | FIELD_OPTIONS),
    )
}
_ZERO_HELP = "What to add to the bands in MJy/sr, such as 160=85, 250=40."
_COARSE_HELP = "Do without the finer bands' detail, for the coarsest band's beam."
DUST_FIELDS = (
    *(FIELDS[name] for name in DUST_SETTINGS),
    Field("zero_level", "Zero levels", "text", "", _ZERO_HELP, hint="none, or 160=85, 250=40"),
    Field("coarsest", "At the coarsest beam", "bool", False, _COARSE_HELP),
)
for _fields in (
    DUST_FIELDS,
    (COLOUR_BY, CONTOURS),
    *GAS_FIELDS.values(),
    *(x.fields for x in PAGES.values()),
):
    FIELDS |= {field.name: field for field in _fields}
