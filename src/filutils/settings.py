"""The method's constants, each declared once. Flags, forms and the reference derive from here."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from filutils.errors import InputError

#: The settings that a fit of dust maps reads too.
DUST_SETTINGS = ("opacity", "opacity_index", "mean_molecular_weight", "calibration_error")


@dataclass(frozen=True)
class SettingInfo:
    """The declaration of one setting.

    `kind` is "bool", "int", "float", "size", "kelvin" or "names". `stage` is the first stage that
    reads it.
    """

    name: str
    kind: str
    stage: str
    default: Any
    help: str
    low: float | None = None
    high: float | None = None


def _setting(default: Any, kind: str, stage: str, help: str, *limits: float) -> Any:
    return field(default=default, metadata={"declared": (kind, stage, default, help, *limits)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The constants of an extraction. The defaults suit most maps.

    A size is a FWHM, written as for the beam: ``"40arcsec"``, ``"10pix"``, ``"0.1pc"``, a
    Quantity, or a number of pixels where there is no WCS. `describe` lists every setting.

    Examples
    --------
    >>> from filutils import Settings
    >>> Settings(source_threshold=8, max_source_size="60arcsec").source_threshold
    8.0
    """

    absorption: bool = _setting(
        False, "bool", "prepare", "Look for dark filaments and cores, as of an infrared dark cloud."
    )
    scale_factor: float = _setting(
        1.1, "float", "decompose", "Ratio of one single scale to the next smaller.", 1.03, 1.5
    )
    max_filament_width: Any = _setting(
        None, "size", "decompose", "Widest filament to look for. Default: 16 beams."
    )
    detect_in: Any = _setting(
        None, "names", "decompose", "Bands to search; the others are only measured. Default: all."
    )
    find_filaments: bool = _setting(
        True, "bool", "clean", "Extract filaments. Off is the paper's control: sources only."
    )
    filament_threshold: float = _setting(
        1.0,
        "float",
        "clean",
        "Level above which a ridge counts, in units of 1.38 sigma (1 sigma if not refined).",
        0.5,
        5,
    )
    min_area: float = _setting(
        30.0,
        "float",
        "clean",
        "Least area of a published cluster, in beams of its scale. min_length scales with it.",
        1,
        300,
    )
    min_significance: int = _setting(
        5,
        "int",
        "skeleton",
        "Least range of scales on which a crest shows, in steps of scale_factor.",
        1,
        60,
    )
    source_threshold: float = _setting(
        5.0, "float", "sources", "Least significance of a source, in sigma.", 2.5, 50
    )
    max_source_size: Any = _setting(
        None, "size", "sources", "Largest source to look for. Default: 5 beams."
    )
    flatten_window: float = _setting(
        10.0,
        "float",
        "flatten",
        "Side of the box in which noise and cloud are measured, in beams of each scale.",
        4,
        100,
    )
    refine: bool = _setting(
        True, "bool", "refine", "Refine the result. Off gives the published steps alone."
    )
    crest_threshold: float = _setting(
        9.0,
        "float",
        "refine",
        "Evidence that a crest needs: its excess in sigma, summed over steps of one width.",
        4,
        100,
    )
    min_length: float = _setting(
        4.0, "float", "refine", "Least length of a crest in its widths, at a min_area of 30.", 1, 40
    )
    min_filament_width: Any = _setting(
        None, "size", "refine", "Narrowest filament to trace. It is measured at full resolution."
    )
    snap: bool = _setting(
        True, "bool", "refine", "Move given crests and sources onto their ridges and peaks."
    )
    max_rounds: int = _setting(
        5,
        "int",
        "refine",
        "Most rounds of estimating filaments and sources. They end once the fluxes settle.",
        3,
        12,
    )
    outer_radius: Any = _setting(
        None, "size", "measure", "Radius of a filament's mass. Default: where it meets its cloud."
    )
    mean_molecular_weight: float = _setting(
        2.8, "float", "measure", "Mass per H2 molecule, in hydrogen atom masses.", 1, 10
    )
    opacity: float = _setting(
        0.1, "float", "measure", "Dust opacity at 1 THz, in cm2 per gram of gas and dust.", 0.01, 2
    )
    opacity_index: float = _setting(
        2.0, "float", "measure", "Power of the frequency with which the opacity rises.", 0, 4
    )
    calibration_error: float = _setting(
        0.1,
        "float",
        "measure",
        "Error of each band's calibration, as a share of its fluxes.",
        0,
        0.5,
    )
    temperature: Any = _setting(
        None, "kelvin", "measure", "Dust temperature in K, for masses where none can be fitted."
    )
    gas_temperature: float = _setting(
        10.0, "float", "measure", "Gas temperature in K, for the critical masses.", 3, 300
    )
    bound_criticality: float = _setting(
        0.2,
        "float",
        "measure",
        "Criticality from which an unresolved core is prestellar. It rises with size, up to 0.5.",
        0.01,
        10,
    )

    def __post_init__(self) -> None:
        for info in self.describe():
            object.__setattr__(self, info.name, _checked(info, getattr(self, info.name)))

    @property
    def sign(self) -> int:
        """That of the filaments and sources: -1 in absorption, and else 1."""
        return -1 if self.absorption else 1

    @classmethod
    def describe(cls) -> list[SettingInfo]:
        """Return the declaration of every setting, in the order of the stages."""
        return [SettingInfo(item.name, *item.metadata["declared"]) for item in fields(cls)]

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Settings:
        """Return the defaults, changed by `values`."""
        names = [info.name for info in cls.describe()]
        if unknown := [name for name in values if name not in names]:
            raise InputError(f"There is no setting {unknown[0]!r}. Choose from {', '.join(names)}.")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Return the settings as plain values that JSON and ``Settings(**values)`` accept."""
        return {info.name: getattr(self, info.name) for info in self.describe()}


def merged_settings(settings: Settings | Mapping[str, Any] | None, **given: Any) -> Settings:
    """Return `settings`, changed by those of `given` that are not None."""
    values = settings.to_dict() if isinstance(settings, Settings) else dict(settings or {})
    return Settings.from_dict(values | {name: v for name, v in given.items() if v is not None})


def _checked(info: SettingInfo, value: Any) -> Any:
    """Return `value` as a plain Python value, so that settings compare and save simply."""
    if info.kind == "size":
        if value is None:
            return None
        return float(value) if isinstance(value, Real) else str(value)
    if info.kind == "kelvin":
        match = re.fullmatch(r"(\d+\.?\d*) ?K?", str(value).strip())
        if value is not None and not (match and 3 <= float(match[1]) <= 2000):
            raise InputError(f"{info.name} is {value!r}. Give it in K, 3 or more, such as 15K.")
        return float(match[1]) if match else None
    if info.kind == "names":
        names = value if isinstance(value, list | tuple) else [] if value is None else [value]
        return ",".join(map(str, names)) or None
    if info.kind == "bool":
        if value not in (True, False):
            raise InputError(f"{info.name} is {value!r}. Give True or False.")
        return bool(value)
    assert info.low is not None and info.high is not None
    whole = info.kind == "int"
    usable = isinstance(value, Real) and info.low <= float(value) <= info.high
    if not usable or (whole and value != math.floor(value)):
        wanted = "a whole number" if whole else "a number"
        raise InputError(
            f"{info.name} is {value!r}. Give {wanted} from {info.low:g} to {info.high:g}."
        )
    return int(value) if whole else float(value)
