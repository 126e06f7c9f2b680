"""A report as data: facts, tables and notes."""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Number:
    """A table cell that is printed rounded and exported in full."""

    value: float
    text: str

    @classmethod
    def fixed(cls, value: float, places: int) -> "Number":
        return cls(value, f"{value:.{places}f}" if not 1e6 <= abs(value) < math.inf else f"{value:.2e}")

    @classmethod
    def whole(cls, value: float) -> "Number":
        return cls(int(value), str(int(value)))

    @classmethod
    def estimate(cls, value: float, places: int = 4) -> "Number":
        """With at least two significant digits, so that a small effect never prints as zero."""
        if value == 0:
            return cls(0.0, "0")
        if abs(value) < 10 ** (1 - places):
            return cls(value, f"{value:.2e}")
        return cls.fixed(value, places if abs(value) < 1000 else 1)

    @classmethod
    def pvalue(cls, value: float) -> "Number":
        return cls(value, "<0.001" if value < 0.001 else f"{value:.3f}")


Cell = str | Number


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header. The first cell of a row is its name."""

    header: list[str]
    rows: list[list[Cell]]
    caption: str = ""


@dataclass(frozen=True, repr=False)
class Summary:
    """A printable report. It also displays as a table in a notebook.

    Attributes
    ----------
    title : str
    facts : dict
        The labels and values of the header.
    tables : list of Table
    notes : list of str
    """

    title: str
    facts: dict[str, str]
    tables: list[Table]
    notes: list[str] = field(default_factory=list)

    def as_text(self) -> str:
        """Return the report as aligned text."""
        from .text import render

        return render(self)

    def as_html(self) -> str:
        """Return the report as an HTML fragment."""
        from .markup import render_html

        return render_html(self)

    def as_latex(self) -> str:
        r"""Return the report as LaTeX, for a document with ``\usepackage{array,booktabs,longtable}``."""
        from .markup import render_latex

        return render_latex(self)

    def as_csv(self) -> str:
        """Return the report as CSV, with unrounded numbers."""
        from .markup import render_csv

        return render_csv(self)

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
