"""The differences between two models' measures on the same subjects.

The error of a difference is the sum of the rows' differences in influence. For the AUC, that gives the variance of
DeLong, DeLong and Clarke-Pearson (1988).
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np
import pandas as pd

from .._typing import Array
from .findings import Findings
from .held_out import HeldOut
from .intervals import interval_of_difference
from .measures import Measure, definition


@dataclass(frozen=True, kw_only=True, eq=False)
class Paired:
    """Two models' findings without their subjects' data, and the ``table`` of the first less the second.

    ``left_out`` names the measures that only one has, or that the two define differently.
    """

    models: tuple[Findings, Findings]
    names: tuple[str, str]
    table: pd.DataFrame
    left_out: tuple[str, ...] = ()


def _source(findings: Findings) -> str:
    if findings.scheme is not None:
        return f"validate(method={findings.scheme.method!r})"
    return "performance(new_data)" if findings.scoring.is_new else "performance()"


def _require_same_options(first: Findings, second: Findings) -> None:
    if _source(first) != _source(second):
        raise ValueError(
            f"One result is from {_source(first)}, and the other from {_source(second)}. Use one call for both models."
        )
    if first.scoring.horizon != second.scoring.horizon:
        raise ValueError(
            f"The horizons differ: {first.scoring.horizon} and {second.scoring.horizon}. Give both the same horizon=."
        )
    if first.scoring.thresholds != second.scoring.thresholds:
        raise ValueError("The thresholds differ. Give both the same threshold=.")


def _same_outcomes(first: HeldOut, second: HeldOut, scored: Array) -> bool:
    outcomes, others = first.outcomes[scored], second.outcomes[scored]
    if list(outcomes) != list(others) or set(first.levels.labels) != set(second.levels.labels):
        return False
    if not first.levels.labels:
        return np.allclose(outcomes, others, rtol=1e-9, atol=0)
    if first.levels.are_ordered and second.levels.are_ordered and first.levels != second.levels:
        return False
    # Another reference level gives other codes.
    return list(first.levels.decoded(outcomes.to_numpy()[:, 0])) == list(second.levels.decoded(others.to_numpy()[:, 0]))


def _require_same_rows(first: HeldOut, second: HeldOut) -> None:
    scored, scored_too = first.weights > 0, second.weights > 0
    if not first.outcomes.index.equals(second.outcomes.index) or (scored != scored_too).any():
        raise ValueError(
            "The models were not scored on the same subjects in the same order: one on "
            f"{scored.sum():,} rows and the other on {scored_too.sum():,}. Use one table for both, with the same "
            "outcome, weights= and subset=. Impute its gaps, so that neither model loses a subject."
        )
    if not _same_outcomes(first, second, scored):
        raise ValueError("The models have different outcomes. Write the same left side in both formulas.")
    if not np.allclose(first.weights, second.weights, rtol=1e-9, atol=0):
        raise ValueError("The subjects are weighted differently. Give both models the same weights= or survey=.")
    # Two designs are the same for this purpose if they give irregular influences the same variance.
    influence = first.weights * np.cos(np.arange(len(scored)) ** 2.0)
    spreads = [(rows.sampling.variance(influence), rows.sampling.df) for rows in (first, second)]
    if not np.allclose(spreads[0], spreads[1], rtol=1e-9, atol=0):
        raise ValueError("The rows are clustered differently. Give both models the same groups=, subject= or survey=.")


def _require_same_resamples(first: HeldOut, second: HeldOut, is_bootstrap: bool) -> None:
    if first.resamples == second.resamples:
        return
    if is_bootstrap:
        raise ValueError(
            "The bootstrap samples differ. Validate both with one seed, such as rng=0, and one bootstraps=."
        )
    raise ValueError(
        "The folds differ. Validate both with one seed, such as rng=0, and the same folds= and repeats=. If the "
        "outcome has gaps that were imputed apart for each model, give folds= as a column of labels."
    )


def _is_comparable(name: str, first: HeldOut, second: HeldOut) -> bool:
    if name not in first.measures or name not in second.measures:
        return False
    measure = definition(name)
    # The likelihood of a level is its probability, whether or not the levels have an order.
    if measure.rests_on_likelihood and first.outcome_type != second.outcome_type and not first.levels.labels:
        return False
    return not measure.rests_on_strata or np.array_equal(np.asarray(first.strata), np.asarray(second.strata))


def _differences(first: list[Measure], second: list[Measure]) -> list[Measure]:
    """Set by set. A model whose predictors have no gaps may have one set for all of the other's."""
    pairs = islice(zip(cycle(first), cycle(second)), max(len(first), len(second)))
    return [minuend.less(subtrahend) for minuend, subtrahend in pairs]


def _interval(name: str, difference: float, first: HeldOut, second: HeldOut) -> Array:
    instability = first.instability[name].less(second.instability[name]) if first.instability else None
    held_out = _differences(first.measures[name], second.measures[name])
    return interval_of_difference(difference, held_out, instability, first.sampling)


def pair(first: Findings, second: Findings, names: tuple[str, str]) -> Paired:
    rows, other_rows = (findings.require_held_out() for findings in (first, second))
    _require_same_options(first, second)
    _require_same_rows(rows, other_rows)
    _require_same_resamples(rows, other_rows, first.scheme is not None and first.scheme.method == "bootstrap")
    shared = [name for name in rows.measures if _is_comparable(name, rows, other_rows)]
    if not shared:
        raise ValueError("The models have no measure in common. Give both the same family, strata= and horizon=.")
    table = pd.DataFrame({"first": first.estimates[shared], "second": second.estimates[shared]})
    difference = table["first"] - table["second"]
    lower, upper = np.transpose([_interval(name, difference[name], rows, other_rows) for name in shared])
    return Paired(
        models=(replace(first, held_out=None), replace(second, held_out=None)),
        names=names,
        table=table.assign(difference=difference, lower=lower, upper=upper),
        left_out=tuple(name for name in rows.measures | other_rows.measures if name not in shared),
    )
