"""What the selectors that take ``penalty=`` share: its check, and the warning of separation."""

from typing import Any

import numpy as np

from .. import _checks
from .._typing import Array
from ..design.design import Design
from ..exceptions import SeparationWarning
from ..fitting.diagnostics import separating_columns
from ..fitting.notes import Notes

PENALTIES = ("lasso", "scad", "mcp")
USUAL_CONCAVITY = {"scad": 3.7, "mcp": 3.0}
LEAST_CONCAVITY = {"scad": 2, "mcp": 1}  # above these, least squares in a single term stays convex


def checked_penalty(penalty: Any, concavity: Any) -> dict[str, Any]:
    """The two options, with the usual concavity filled in. The lasso has none."""
    penalty = _checks.choice("penalty", penalty, PENALTIES)
    if penalty == "lasso":
        if concavity is not None:
            raise ValueError('concavity is the shape of SCAD or MCP, so it needs penalty="scad" or penalty="mcp".')
    elif concavity is None:
        concavity = USUAL_CONCAVITY[penalty]
    else:
        concavity = _checks.number("concavity", concavity, LEAST_CONCAVITY[penalty], np.inf, "()")
    return {"penalty": penalty, "concavity": concavity}


def note_runaway(notes: Notes, design: Design, directions: list[Array], penalty: str, where: str = "") -> None:
    """Name the coefficients that move along any of some `runaway_direction`."""
    moving: set[str] = set()
    for way in map(design.layout.by_column, directions):
        columns = np.flatnonzero(way.any(axis=1))
        moving.update(separating_columns(design, columns, way[columns]))
    names = _checks.listing([name for name in design.layout.names if name in moving])
    notes.add(
        f"Separation{where}: {names} can fit part of the outcome perfectly, and {penalty.upper()} does not shrink "
        'large terms, so their estimates are arbitrary. Use penalty="lasso", or merge rare levels.',
        SeparationWarning,
    )
