"""What gives a public class `save` and `remove_data`."""

import os
from pathlib import Path
from typing import Any, TypeVar

from .. import _checks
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

    def without_data(self: T, fill: bool = False) -> T:
        """A copy on which `remove_data` was called.

        :meta private:
        """
        return records().without_data(self, _checks.flag("fill", fill))

    def remove_data(self, *, fill: bool = False) -> Any:
        """Drop the subjects' data from this result, so that it is small and can be shared.

        It still gives its estimates and its summary, and predicts complete rows. What needs the data raises an error.
        Other results of the same model keep theirs.

        A Cox model keeps its baseline hazard, from which the event times and the predictors of many subjects can be
        worked out. ``fill=True`` limits that to their linear predictors, and ``equation()`` shows neither.

        Parameters
        ----------
        fill : bool
            Keep what fills the gaps of new rows: each predictor's distribution in bands of at least five people, the
            covariances between the predictors, and the imputer's rules. The imputer's other columns are kept in the
            same way, for ``auxiliary=``. These summaries hold no record, no cluster's effect and no outcome.

        Returns
        -------
        The result itself.

        Examples
        --------
        >>> import mipenal as mp
        >>> data = mp.datasets.load_pbc(imputed=True)
        >>> res = mp.PooledGLM.from_formula("np.log(bili) ~ age + np.log(copper)", data).fit()
        >>> shared = res.remove_data(fill=True)
        >>> len(shared.predict({"age": 50, "copper": float("nan")}))
        1
        """
        stripped = self.without_data(fill)
        vars(self).clear()
        vars(self).update(vars(stripped))
        return self

    def save(self, path: str | os.PathLike[str], *, remove_data: bool = False, fill: bool = False) -> None:
        """Write this to a file, which `load` opens in this and every later version.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        remove_data : bool
            Leave the subjects' data out of the file, as `remove_data` does. This result keeps them.
        fill : bool
            With ``remove_data``, keep what fills the gaps of new rows, as summaries that hold nobody's record.
        """
        if fill and not remove_data:
            raise ValueError("fill=True goes with remove_data=True. Without that, the file holds the subjects' data.")
        Saveable.save(self.without_data(fill) if remove_data else self, path)
