"""From the resamples' predictions to the validated measures and their intervals."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._typing import Array
from ..fitting.fitted import Predictions
from ..sample.sample import Sample
from .curves import MAX_SETS
from .held_out import Predicted
from .intervals import MODELS, Instability, interval, rivals
from .measures import Measure, RunningMean, averaged, definition, pooled
from .resamples import Resample, gathered, mean_values
from .scored import Scored
from .scored_rows import Horizon, ScoredRows

Done: TypeAlias = tuple[Array, Resample]  # with a fold's mask, or a bootstrap sample's counts


class Validated(NamedTuple):
    """Each measure's estimate, ``held_out`` values by set, and instability. The ``sets`` are for the curves."""

    estimates: dict[str, float]
    held_out: dict[str, list[Measure]]
    instability: dict[str, Instability]
    sets: list[Scored]
    predicted: list[Predicted]

    def table(self, sample: Sample) -> pd.DataFrame:
        found = {
            name: [estimate, *interval(name, estimate, self.held_out[name], self.instability[name], sample)]
            for name, estimate in self.estimates.items()
        }
        return pd.DataFrame(found, index=["validated", "lower", "upper"]).T


def _over_sets(by_set: list[dict[str, Measure]]) -> dict[str, Measure]:
    return {name: averaged([measures[name] for measures in by_set]) for name in by_set[0]}


def _column(numbered: dict[int, dict[str, Measure]], name: str) -> dict[int, Measure]:
    return {number: measures[name] for number, measures in numbered.items()}


# Cross-validation


def _by_run(done: list[Done], folds: int, rows: ScoredRows, horizon: Horizon | None) -> dict[int, list[Scored]]:
    """The sets of held-out predictions from each run of a cross-validation in which some fold did not fail."""
    by_run = {}
    for number, first in enumerate(range(0, len(done), folds)):
        run = done[first : first + folds]
        if parts := [(held_out, resample.predicted) for held_out, resample in run if resample.predicted is not None]:
            predicted, fold = gathered(parts, rows.sample.n)
            by_run[number] = rows.scored(predicted, horizon, fold)
    return by_run


def cross_validated(done: list[Done], folds: int, rows: ScoredRows, horizon: Horizon | None) -> Validated:
    """Each measure of the held-out predictions, averaged over the runs and pooled over the sets."""
    by_run = _by_run(done, folds, rows, horizon)
    measures = [[scored.measures() for scored in sets] for sets in by_run.values()]
    models = {
        number: _over_sets([scored.measures() for scored in rows.scored(resample.of_all_rows, horizon)])
        for number, (_, resample) in enumerate(done)
        if resample.of_all_rows is not None
    }
    held_out, instability = {}, {}
    for name in measures[0][0]:
        runs = [[found[name] for found in sets] for sets in measures]
        held_out[name] = [averaged(list(of_set)) for of_set in zip(*runs)]
        instability[name] = Instability(
            models=_column(models, name), folds=folds, runs=dict(zip(by_run, map(averaged, runs)))
        )
    return Validated(
        estimates={name: pooled(name, by_set, rows.sample)[0] for name, by_set in held_out.items()},
        held_out=held_out,
        instability=instability,
        sets=[sets[0] for sets in by_run.values()],
        predicted=[Predicted.of(number, sets, has_folds=True) for number, sets in by_run.items()],
    )


# The bootstrap


def _left_out_measures(
    done: list[Done], rows: ScoredRows, horizon: Horizon | None, apparent: dict[str, list[Measure]]
) -> dict[str, list[Measure]]:
    """Each measure in each set: the mean over the samples of its value on the rows that they left out."""
    means: dict[str, dict[int, RunningMean]] = {name: {} for name in apparent}
    for counts, resample in done:
        if resample.predicted is None:
            continue
        for k, scored in enumerate(rows.scored(resample.predicted, horizon, np.where(counts == 0, 0, -1))):
            found = scored.measures() if scored.weight.any() else {}
            for name, by_set in means.items():
                by_set.setdefault(k, RunningMean(len(counts))).add(found.get(name) or Measure.undefined(len(counts)))
    # Between them, the samples leave out every subject.
    sizes = {name: averaged(by_set).size for name, by_set in apparent.items()}
    return {name: [found.mean._replace(size=sizes[name]) for found in means[name].values()] for name in means}


def _left_out(done: list[Done], rows: ScoredRows, horizon: Horizon | None) -> list[Predicted]:
    """Each bootstrap sample's predictions of the rows that were not in it."""
    return [
        Predicted.of(number, rows.scored(resample.predicted, horizon), among=counts == 0)
        for number, (counts, resample) in enumerate(done)
        if resample.predicted is not None
    ]


def _out_of_bag(done: list[Done], rows: ScoredRows, horizon: Horizon | None) -> list[Scored]:
    """For the curves: sets in which each row has the prediction of one sample that it was not in."""
    taken = np.zeros(rows.sample.n, int)
    parts: list[list[tuple[Array, Predictions]]] = [[] for _ in range(MAX_SETS // 2)]
    for counts, resample in done:
        if resample.predicted is not None:
            for k, part in enumerate(parts):
                if (marked := (counts == 0) & (taken == k)).any():
                    first_set = (values[:1][..., marked] for values in resample.predicted)
                    part.append((marked, type(resample.predicted)(*first_set)))
            taken += counts == 0
    joined = [gathered(part, rows.sample.n) for part in parts if part]
    return [rows.scored(predicted, horizon, np.minimum(number, 0))[0] for predicted, number in joined]


def bootstrapped(
    done: list[Done], apparent: dict[str, list[Measure]], rows: ScoredRows, horizon: Horizon | None
) -> Validated:
    """The apparent values less the mean optimism. The rows outside each sample give the errors."""
    models, optimisms = {}, []
    for number, (_, resample) in enumerate(done):
        if resample.predicted is None:
            continue
        sets = [scored.measures() for scored in rows.scored(resample.predicted, horizon)]
        optimisms.append(pd.Series(resample.apparent) - pd.Series(mean_values(sets)))
        if number < MODELS:
            models[number] = _over_sets(sets)
    optimism = pd.DataFrame(optimisms).mean()
    held_out = _left_out_measures(done, rows, horizon, apparent)
    estimates, instability = {}, {}
    for name, by_set in apparent.items():
        value = pooled(name, by_set, rows.sample)[0]
        estimates[name] = np.clip(value - optimism[name], definition(name).low, definition(name).high)
        instability[name] = Instability(models=_column(models, name), rivals=rivals(value, held_out[name]))
    return Validated(estimates, held_out, instability, _out_of_bag(done, rows, horizon), _left_out(done, rows, horizon))
