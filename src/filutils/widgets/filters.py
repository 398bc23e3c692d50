"""Choosing a table's rows by a condition that a user types. It is parsed, and never run."""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from filutils.errors import InputError
from filutils.extraction.result import Extraction, label_pixels
from filutils.widgets.catalog import Column, columns

HINT = "Filter, such as margin > 2"
HELP = (
    "Show only the rows, and the objects on the map, for which this holds: margin > 2 and "
    "length > 5 * fwhm; core_class == prestellar; edge not in flags. Export keeps all."
)
_LONGEST = 300  # characters
_OPERATORS: dict[type, Any] = {
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.And: np.logical_and, ast.Or: np.logical_or},
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Not: np.logical_not, ast.USub: np.negative},
}


def _value(node: Any, known: Mapping[str, Column], like: Any = None) -> Any:
    """Return the value of a part of a condition. Compared with text, a bare word is text."""
    match node:
        case ast.Constant(value=int() | float() | str()):
            return node.value
        case ast.Name(id=name) if name in known:
            return known[name].values
        case ast.Name(id=name) if np.asarray(like).dtype.kind in "Ub":
            return {"yes": True, "no": False}.get(name, name)
        case ast.Name(id=name):
            raise InputError(f"The table has no column {name}. Use the names above its columns.")
        case ast.Compare(ast.Name(id=flag), [ast.In() | ast.NotIn() as test], [ast.Name(id=name)]):
            bit = 1 << known[name].flags.index(flag.lower())
            return (np.nan_to_num(known[name].values).astype(int) & bit > 0) == isinstance(
                test, ast.In
            )
        case ast.Compare(first, tests, others):
            sides = [_value(first, known)]
            sides += [_value(other, known, sides[0]) for other in others]
            each = [_OPERATORS[type(x)](*sides[n : n + 2]) for n, x in enumerate(tests)]
            return np.logical_and.reduce(each)
        case ast.BoolOp(test, parts):
            return _OPERATORS[type(test)].reduce([_value(part, known) for part in parts])
        case ast.BinOp(left, how, right):
            return _OPERATORS[type(how)](
                *(np.asarray(_value(x, known), float) for x in (left, right))
            )
        case ast.UnaryOp(how, part):
            return _OPERATORS[type(how)](_value(part, known))
        case ast.Call(ast.Name(id="abs"), [part], []):
            return abs(_value(part, known))
    raise SyntaxError


def passing(table: Any, condition: str) -> np.ndarray:
    """Return which rows meet a `condition`, or raise `InputError`."""
    text = re.sub(r"(?<![<>=!])=(?!=)", "==", condition).replace("&", " and ").replace("|", " or ")
    try:
        with np.errstate(all="ignore"):
            tree = ast.parse(text.strip() or "True", mode="eval") if len(text) < _LONGEST else None
            rows = np.asarray(_value(tree and tree.body, {x.name: x for x in columns(table)}))
        if rows.dtype.kind != "b":
            raise SyntaxError
        return np.broadcast_to(rows, len(table))
    except InputError:
        raise
    except (SyntaxError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"The filter {condition[:80]!r} is no condition. {HELP}") from None


def filtered(result: Extraction, kind: str, condition: str) -> Extraction:
    """Return a result, for showing only, with those objects of a `kind` that meet a `condition`."""
    table = getattr(result, f"{kind}_table")
    if (rows := passing(table, condition)).all():
        return result
    labels, changed = np.asarray(table["label"])[rows], {f"{kind}_table": table[rows]}
    for name in ("skeleton", "filament_segments") if kind == "filament" else ("source_segments",):
        changed[name] = np.where(np.isin(image := label_pixels(result, name), labels), image, 0)
    if kind == "filament":
        changed["crest_table"] = result.crest_table[np.isin(result.crest_table["label"], labels)]
    return replace(result, **changed)
