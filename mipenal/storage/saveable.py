"""What gives a public class `save` and `remove_data`."""

import os
from pathlib import Path
from typing import Any, TypeVar

from .container import write_sealed
from .files import REPORT_SUFFIXES, replacing
from .recorded import Recorded, records

T = TypeVar("T")


class Saveable(Recorded):
    """Gives a class its `save`."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this to a file, which `load` opens in this and every later version.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        if Path(path).suffix.lower() in REPORT_SUFFIXES:
            raise ValueError(
                f"save() stores the object itself, for load(), so {Path(path).name!r} would not open as a document. "
                "For one, use summary().save() or save_report(); for imputations, to_long().to_csv()."
            )
        with replacing(path) as file:
            write_sealed(self, file)


class HoldsData(Saveable):
    """Gives a result `save` and `remove_data`."""

    def without_data(self: T) -> T:
        """A copy on which `remove_data` was called.

        :meta private:
        """
        return records().without_data(self)

    def remove_data(self) -> Any:
        """Drop the subjects' data from this result, so that it is small and can be shared.

        It still gives its estimates and its summary, and predicts complete rows. What needs the data raises an error.
        Other results of the same model keep theirs.

        Returns
        -------
        The result itself.
        """
        stripped = self.without_data()
        vars(self).clear()
        vars(self).update(vars(stripped))
        return self

    def save(self, path: str | os.PathLike[str], *, remove_data: bool = False) -> None:
        """Write this to a file, which `load` opens in this and every later version.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        remove_data : bool
            Leave the subjects' data out of the file, as `remove_data` does. This result keeps them.
        """
        Saveable.save(self.without_data() if remove_data else self, path)
