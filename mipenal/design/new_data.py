"""Design rows to predict for."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Seed
from ..data.align import align, check_frame
from .arrays import as_frames
from .design import Design, named_frames
from .specification import per_subject


class NewRows:
    """The subjects of ``new_data``, or those of the fit, in one or more imputations.

    Only the columns that ``terms`` are made from have to be present.
    """

    def __init__(self, design: Design, terms: Array, new_data: Any, offset: Any, rng: Seed) -> None:
        self.design, self.terms, self.offset = design, terms, offset
        self.frames: list[pd.DataFrame] | None = None
        if new_data is None:
            self.index = design.data._frames[0].index
            return
        if isinstance(new_data, dict):
            new_data = pd.DataFrame({name: np.atleast_1d(values) for name, values in new_data.items()})
        names = [c for c in design.data._frames[0].columns if c not in design.spec.formula.outcome.columns]
        frames = as_frames(new_data, "new_data", names)
        for frame in frames:
            check_frame(frame, "new_data")
        self.frames = [align(frame, frames[0], f"imputation {d}") for d, frame in enumerate(frames, 1)]
        self.given, self.index, imputer = self.frames, frames[0].index, design.data.imputer
        used = [*design.coding.columns_of(terms), *design.spec.reserved]
        if imputer is not None and len(frames) == 1 and any(c in frames[0] and frames[0][c].hasnans for c in used):
            # A prediction must not see its own outcome, not even through the filled cells.
            hidden = [c for c in design.spec.formula.outcome.columns if c not in used]
            self.frames = imputer.transform(frames[0].drop(columns=hidden, errors="ignore"), rng=rng)._frames
        if offset is None and isinstance(design.spec.offset, np.ndarray):
            raise ValueError("The model has an offset, so give that of the new rows with offset=.")

    def __len__(self) -> int:
        return self.design.m if self.frames is None else len(self.frames)

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Each imputation's centred columns of ``terms``, and its offset."""
        design, columns = self.design, self.design.columns(self.terms)
        frames = named_frames(self.frames or design.data._frames, "the new data")
        for d, (where, frame) in enumerate(frames.items()):
            if self.offset is not None:
                given = np.full(len(frame), self.offset) if isinstance(self.offset, float) else self.offset
                offset = per_subject("offset", given, {where: frame})
            else:
                offset = design.spec.offsets({where: frame})[0]
            if self.frames is None:
                yield design.stack.x[np.ix_(design.stack.rows[d], columns)], offset
            else:
                yield design.coding.matrix(frame, where, self.terms)[:, columns] - design.centre[columns], offset
