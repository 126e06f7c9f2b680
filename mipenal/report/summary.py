"""A report as data: facts, tables and notes."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..storage import Saveable
from .csv_format import render_csv
from .document import write_parts
from .html_format import render_html
from .latex_format import render_latex
from .markdown_format import render_markdown
from .parts import Tables
from .table_cells import Cell, Number, Table
from .text import render_text

__all__ = ["Cell", "Number", "Summary", "Table"]


@dataclass(frozen=True, repr=False)
class Summary(Saveable):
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
        return render_text(self.title, self.facts, self.tables, self.notes)

    def as_html(self) -> str:
        """Return the report as an HTML fragment."""
        return render_html(self.title, self.facts, self.tables, self.notes)

    def as_latex(self) -> str:
        r"""Return the report as LaTeX, for a document with ``\usepackage{array,booktabs,longtable}``."""
        return render_latex(self.title, self.facts, self.tables, self.notes)

    def as_csv(self) -> str:
        """Return the report as CSV, with unrounded numbers."""
        return render_csv(*self.contents(".csv"))

    def as_markdown(self) -> str:
        """Return the report as Markdown with pipe tables."""
        return render_markdown(self.title, self.facts, self.tables, self.notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report as a document of its own.

        Parameters
        ----------
        path : str or path
            Its suffix chooses the format, as in `save_report`. With ``.pkl`` or ``.pickle`` it is stored for `load`.
        """
        suffix = Path(path).suffix.lower()
        if suffix in (".pkl", ".pickle"):
            super().save(path)
        else:
            write_parts([self.contents(suffix)], Path(path))

    def contents(self, suffix: str) -> Tables:
        """What a file with this suffix holds.

        :meta private:
        """
        return Tables(self.title, self.facts, self.tables, self.notes)

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


@dataclass(frozen=True, repr=False, eq=False)
class JournalTable(Summary):
    """The `Summary` that `table_one` and ``report_table`` return. It keeps its numbers unrounded too."""

    _numbers: pd.DataFrame = field(default_factory=pd.DataFrame)

    def summary_frame(self) -> pd.DataFrame:
        """Return the numbers of the table, unrounded."""
        return self._numbers.copy()

    def summary(self) -> Summary:
        """Return the table itself."""
        return self
