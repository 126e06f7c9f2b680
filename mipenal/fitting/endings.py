"""The end of a published equation: how its linear predictor becomes a prediction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ..formula.written.sheet import Reading
from ..report.table_cells import Table


@dataclass(frozen=True, kw_only=True)
class Ending:
    """What `Fit.ending` says, for a program and for a reader. The linear predictor, with any offset, is ``lp``.

    Attributes
    ----------
    lines
        The rest of the function ``predict``.
    parameters
        Those of ``predict`` after the row.
    constants
        Source that stands above the function.
    readings
        The functions of the row that ``lines`` call.
    sentences
        What ``lines`` do, for a reader.
    tables
        Gives the further tables, for a number of significant digits.
    """

    lines: Sequence[str]
    sentences: Sequence[str]
    parameters: Sequence[str] = ()
    constants: Sequence[str] = ()
    readings: Sequence[Reading] = ()
    tables: Callable[[int], list[Table]] = field(default=lambda digits: [])
