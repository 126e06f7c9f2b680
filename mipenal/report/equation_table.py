"""The published equation of a model."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..storage.files import write_together
from .summary import JournalTable


@dataclass(frozen=True, repr=False, eq=False)
class Equation(JournalTable):
    """A whole model as a table and as a program, from ``equation()`` of pooled results or of a selector's.

    It prints, saves and goes into a report as any `JournalTable` does, and holds no subject's record. Its
    `summary_frame` has a row for each coefficient, with the unrounded ``coef`` and the ``value`` that it multiplies.

    Attributes
    ----------
    code : str
        Python source that needs only NumPy. It defines ``predict(row)``, which takes a dict of one subject's values
        and gives what the result's ``predict`` gives. For a Cox model, ``predict(row, time)`` is the survival to one
        of the table's times. A gap or an unknown level raises ValueError.
    """

    code: str = ""

    def report_table(self) -> "Equation":
        """Return the table itself."""
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as a document, or the `code` as a module.

        Parameters
        ----------
        path : str or path
            With the suffix ``.py`` it gets the code. Any other is as in `Summary.save`.
        """
        if Path(path).suffix.lower() == ".py":
            write_together({Path(path): self.code.encode()})
        else:
            super().save(path)
