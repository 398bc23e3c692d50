"""What made a result, in words, and where the forms now differ from that."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from filutils.errors import InputError
from filutils.settings import Settings
from filutils.widgets.dust import fit_options
from filutils.widgets.forms import FIELDS
from filutils.widgets.request import Inputs, Request, fingerprint, stamp

#: Differences that are no field's. After `OTHER_MAPS`, none of the result's maps is chosen.
OTHER_MAPS, MAPS, BEAM, MASK, FILES = "other maps", "maps", "beam", "mask", "a file on disk"


def form_value(value: Any) -> Any:
    """Return a field's value as a setting takes it."""
    return (value.strip() or None) if isinstance(value, str) else value


def _setting(name: str, value: Any) -> Any:
    with suppress(InputError):
        return getattr(Settings(**{name: form_value(value)}), name)
    return value


def differences(made: Request, values: Mapping[str, Any], inputs: Inputs | None) -> list[str]:
    """Return what the forms' `values` and `inputs` have otherwise than the request `made`."""
    found = [name for name, text in made.typed.items() if values[name].strip() != text.strip()]
    found += [n for n, own in made.settings.to_dict().items() if _setting(n, values[n]) != own]
    with suppress(InputError):
        found += ["zero_level"] * (made.dust not in (None, fit_options(values)))
    found += [FILES] * any(stamp(path) != own for path, own in made.stamps.items())
    if inputs is None:
        return [MAPS, *found]
    old, new = (
        {id(x.owner): (x.key, x.plane, i.beams[n]) for n, x in i.maps.items()}
        for i in (made.inputs, inputs)
    )
    if not set(old) & set(new):
        return [OTHER_MAPS, *found]
    by_plane = 1 if values["velocity_range"].strip() else 2
    found += [MAPS] * (
        set(old) != set(new) or any(old[n][:by_plane] != new[n][:by_plane] for n in old)
    )
    found += [BEAM] * any(old[n][2].strip() != new[n][2].strip() for n in set(old) & set(new))
    found += [MASK] * (fingerprint(made.inputs.mask) != fingerprint(inputs.mask))
    given = (fingerprint(dict(sorted(each.given.items()))) for each in (made.inputs, inputs))
    return found + ["what is drawn"] * (len(set(given)) > 1)


def origin(made: Request, steps: int, changed: list[str]) -> str:
    """Return a sentence that names what made a result, and one on what has `changed` since."""
    maps, usual = made.inputs.maps, Settings().to_dict()
    names = ", ".join(name if len(maps) > 1 else one.name for name, one in maps.items())
    facts = [*(made.inputs.beams.values() if len(maps) == 1 else ()), made.typed["distance"]]
    others = [n for n, x in made.settings.to_dict().items() if x != usual[n] and n != "refine"]
    others += [name for name, text in made.typed.items() if text.strip() and name != "distance"]
    facts += ["published method"] * (not made.settings.refine)
    facts += [f"own {FIELDS[name].label.lower()}" for name in others[:2]] + ["..."] * (
        len(others) > 2
    )
    facts += [f"{steps} edit{'s' * (steps > 1)}"] * (steps > 0)
    text = f"Result of {'bands ' * (len(maps) > 1)}{names}"
    text += f" ({listed})." if (listed := ", ".join(filter(str.strip, facts))) else "."
    if OTHER_MAPS in changed:
        return f"{text} Other maps are chosen now."
    words = (FIELDS[name].label.lower() if name in FIELDS else name for name in changed)
    return text + f" Changed since: {', '.join(words)}." * bool(changed)
