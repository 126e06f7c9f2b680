"""What a validation keeps of its subjects: their outcomes, their predictions, and their influences on each measure."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..sample.sampling import Sampling
from .events import NO_LEVELS, OutcomeLevels
from .intervals import Instability
from .measures import Measure
from .scored import Scored
from .scored_rows import ScoredRows


class Predicted(NamedTuple):
    """The predictions of one repeat: the positions of its ``rows``, their ``values``, and any ``fold`` of theirs."""

    repeat: int
    rows: Array
    values: Array
    fold: Array | None = None

    @classmethod
    def of(cls, repeat: int, sets: list[Scored], among: Array | bool = True, has_folds: bool = False) -> "Predicted":
        """Each row's mean over the sets in which it is scored. With levels, the values are (levels, rows)."""
        scored_in = np.array([(scored.weight > 0) & among for scored in sets])
        rows = np.flatnonzero(scored_in.any(axis=0))
        by_set = np.stack([scored.prediction[..., rows] for scored in sets], axis=-2)
        values = np.mean(by_set, axis=-2, where=scored_in[:, rows])
        return cls(repeat, rows.astype(np.int32), values, sets[0].fold[rows].astype(np.int32) if has_folds else None)


def digests(resamples: Iterable[Array]) -> tuple[str, ...]:
    """Short stand-ins for the folds' masks or the bootstrap's counts, which are equal if those are, in any order."""
    return tuple(sorted({hashlib.sha256(rows.astype("<i4").tobytes()).hexdigest()[:16] for rows in resamples}))


@dataclass(frozen=True, kw_only=True, eq=False)
class HeldOut:
    """All of a validation that rests on single subjects, and that `remove_data` drops.

    Attributes
    ----------
    outcomes : DataFrame
        Under the labels of all n rows. It is blank for those that were not scored.
    weights : (n,)
        In the measures. They sum to one.
    outcome_type : str
        The name of the `Outcome`, whose likelihood defines the deviance and the calibration.
    strata : (n,) or None
        Those within which a survival model's subjects are ranked.
    measures : dict
        By row of the table, the measure in each set of predictions. For the bootstrap, it is that out of bag.
    instability : dict
        By row of the table, what the intervals need of the resamples' models. Empty if there were none.
    resamples : tuple of str
        The `digests` of the folds or bootstrap samples.
    levels : OutcomeLevels
        Those for which the codes in ``outcomes`` stand.
    """

    outcomes: pd.DataFrame
    weights: Array
    outcome_type: str
    strata: Array | None
    sampling: Sampling
    has_repeated_rows: bool
    predicted: list[Predicted]
    measures: dict[str, list[Measure]]
    instability: dict[str, Instability] = field(default_factory=dict)
    resamples: tuple[str, ...] = ()
    levels: OutcomeLevels = NO_LEVELS

    @classmethod
    def of(
        cls,
        rows: ScoredRows,
        predicted: list[Predicted],
        measures: dict[str, list[Measure]],
        resamples: tuple[str, ...] = (),
    ) -> "HeldOut":
        sample = rows.sample
        columns = {"outcome": rows.response.values[0]}
        if sample.follow_up is not None:
            columns |= {"start": sample.follow_up.start[0]} if sample.has_periods else {}
            columns["time"] = sample.follow_up.stop[0]
        outcomes = {name: np.where(sample.ever_counted, values, np.nan) for name, values in columns.items()}
        weights = rows.weights.mean(axis=0)
        strata = rows.family.baseline_groups(rows.response)
        return cls(
            outcomes=pd.DataFrame(outcomes, index=sample.index),
            weights=weights / weights.sum(),
            outcome_type=rows.family.outcome.name,
            strata=None if strata is None else pd.factorize(strata[0])[0],
            sampling=sample.sampling,
            has_repeated_rows=bool(sample.has_repeats),
            predicted=predicted,
            measures=measures,
            resamples=resamples,
            levels=OutcomeLevels.of(rows.family),
        )

    def frame(self) -> pd.DataFrame:
        """The outcomes beside the predictions, by row and then by repeat."""
        rows = np.concatenate([part.rows for part in self.predicted])
        order = np.argsort(rows, kind="stable")
        rows = rows[order]
        frame = self.outcomes.take(rows)
        values = np.concatenate([part.values for part in self.predicted], axis=-1)[..., order]
        if self.levels.labels:
            by_level = {f"[{level}] prediction": column for level, column in zip(self.levels.labels, values)}
            frame = frame.assign(outcome=self.levels.decoded(frame["outcome"].to_numpy()), **by_level)
        else:
            frame.insert(1, "prediction", values)
        if folds := [part.fold for part in self.predicted if part.fold is not None]:
            frame = frame.assign(fold=np.concatenate(folds)[order].astype(int))
        counted = self.weights[self.weights > 0]
        if not np.allclose(counted / counted.mean(), 1):
            frame = frame.assign(weight=self.weights[rows] / counted.mean())
        labels = frame.index.to_flat_index().rename("row" if self.has_repeated_rows else "subject")
        if not self.resamples:
            return frame.set_axis(labels)
        repeats = np.concatenate([np.full(len(part.rows), part.repeat) for part in self.predicted])[order]
        return frame.set_axis(pd.MultiIndex.from_arrays([labels, repeats], names=[labels.name, "repeat"]))
