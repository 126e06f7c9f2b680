"""Survival at given times: what the results of pooled models and of selectors share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import _checks
from ..._typing import Array, PerSubject, Seed, Tables
from ...design.design import Design
from ...design.new_data import Auxiliary, NewRows
from ...exceptions import DataWarning, warn
from ...families.cox import Cox, survival_of
from ...families.risk_table import RiskTable
from ...storage import stored
from .baseline import Baseline

NO_HAZARD = -700.0  # stands for the log of zero, and gives a survival of exactly one
CURVE_POINTS = 1000  # more steps than these cannot be told apart in a plot
MAX_CURVES = 14


@stored("survival scale")
class SurvivalScale:
    """From the log cumulative hazard to the probability of no event."""

    def mean(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(eta))


class RiskScale:
    """From the log cumulative hazard to the probability of an event."""

    def mean(self, eta: Array) -> Array:
        with np.errstate(over="ignore"):
            return -np.expm1(-np.exp(eta))


def require_cox(design: Design, what: str) -> None:
    if not design.is_survival:
        raise ValueError(f"{what} needs a survival outcome, such as 'Surv(time, event) ~ x'.")


def read_times(times: ArrayLike) -> Array:
    values = np.atleast_1d(np.asarray(times))
    if values.dtype.kind not in "fiu":
        raise TypeError("times must be numbers, in the unit of the model's time.")
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("times must be one or more finite numbers that are not negative.")
    return values


def read_horizon(design: Design, horizon: float | None) -> float | None:
    if horizon is None:
        return None
    require_cox(design, "horizon")
    return _checks.number("horizon", horizon, 0, ends="(]")


def risk_tables(design: Design, columns: Array, coef: Array) -> Iterator[RiskTable]:
    """One for each imputation. ``coef`` is (imputations, columns), or one row for all."""
    stack = design.stack
    assert isinstance(stack.family, Cox)
    for d, own in enumerate(np.broadcast_to(coef, (design.m, len(columns)))):
        z = stack.table.imputation(d, columns)
        yield stack.family.risk_table(stack, d, z, z @ own + stack.offset[d])


def follow_up(design: Design, d: int) -> tuple[Array, Array]:
    """By stratum, the first entry and the last exit."""
    response = survival_of(design.stack)
    counted = design.stack.weights[d % len(design.stack.weights)] > 0
    last = np.full(response.strata.max() + 1, -np.inf)
    np.maximum.at(last, response.strata[d, counted], response.stop[d, counted])
    first = np.full(len(last), np.inf)
    np.minimum.at(first, response.strata[d, counted], response.start[d, counted])
    return first, last


def plotted_times(baselines: list[Baseline]) -> Array:
    """Zero, the times at which a curve may step, and both ends of each stratum's follow-up."""
    steps = np.unique(np.concatenate([baseline.times for baseline in baselines]))
    if len(steps) > CURVE_POINTS:
        steps = steps[np.linspace(0, len(steps) - 1, CURVE_POINTS).astype(int)]
    ends = np.min([baseline.follow_up for baseline in baselines], axis=0)
    entries = np.max([np.zeros(len(ends)) if own.entry is None else own.entry for own in baselines], axis=0)
    ends = np.append(ends, entries[entries > 0])
    return np.unique(np.concatenate([[0], steps, ends[np.isfinite(ends)]]))


@dataclass(frozen=True)
class Subjects:
    """The rows to predict survival for."""

    rows: NewRows
    strata: Array  # (imputations of the rows, rows)

    @classmethod
    def read(
        cls,
        design: Design,
        terms: Array,
        new_data: Tables,
        offset: PerSubject,
        strata: PerSubject,
        auxiliary: Auxiliary,
        rng: Seed,
    ) -> "Subjects":
        reads_strata = design.spec.strata_columns if strata is None else ()
        rows = NewRows(design, terms, new_data, offset, rng, auxiliary, further_columns=reads_strata)
        return cls(rows, rows.strata(strata))

    def require_few(self) -> None:
        if len(self.rows.index) > MAX_CURVES:
            raise ValueError(
                f"A plot has room for {MAX_CURVES} curves, but there are {len(self.rows.index):,} rows. Pass the few "
                "subjects to compare, or get the numbers from predict(new_data, times=...)."
            )

    def log_hazards(
        self, times: Array, baselines: list[Baseline], coef: Array, cov: Array | None = None
    ) -> tuple[Array, Array]:
        """log H and its variance, each (predictions, rows, times). The k-th pairs rows k and fit k, both cycled.

        ``coef`` and ``cov`` have one entry for each baseline. Without ``cov`` the variances are zero.
        """
        rows = self.rows
        count = max(len(rows), len(baselines))
        shape = (count, len(rows.index), len(times))
        _checks.require_memory(4 * np.prod(shape, dtype=float), "This prediction", "Use fewer rows or times.")
        values = np.empty(shape)
        variances = np.zeros(shape)
        centre = rows.design.centre[rows.design.columns(rows.terms)]
        for first, (uncentred, offset) in enumerate(rows):
            x = uncentred - centre
            for k in range(first, count, len(rows)):
                d = k % len(baselines)
                values[k] = baselines[d].log_hazard(x @ coef[d] + offset, self.strata[first], times)
                if cov is not None:
                    variances[k] = baselines[d].log_hazard_variance(x, cov[d], self.strata[first], times)
        settle_zero_hazards(values, variances)
        return values, variances


def settle_zero_hazards(values: Array, variances: Array | None) -> None:
    """Log zero cannot be pooled. Where imputations disagree on the first event, it gets half the least hazard."""
    zero = np.isneginf(values)
    if not zero.any():
        return
    least = np.argmin(np.where(zero, np.inf, values), axis=0)[None]
    stand_in = np.maximum(np.take_along_axis(values, least, axis=0) - np.log(2), NO_HAZARD)
    np.copyto(values, stand_in, where=zero)
    if variances is not None:
        np.copyto(variances, np.take_along_axis(variances, least, axis=0), where=zero)


def warn_beyond_follow_up(log_hazards: Array, times: Array) -> None:
    if (beyond := np.isnan(log_hazards).any(axis=(0, 1))).any():
        warn(
            f"Survival at time {times[beyond].min():g} is NaN for some or all rows: there is no estimate beyond the "
            "last follow-up time or before the first entry, of the stratum if there are strata.",
            DataWarning,
        )


def survival_frame(survival: Array, index: pd.Index, times: Array) -> pd.DataFrame:
    return pd.DataFrame(survival.reshape(len(index), len(times)), index=index, columns=pd.Index(times, name="time"))


def time_label(design: Design) -> str:
    assert design.spec.formula.survival is not None
    name = design.spec.formula.survival.stop.name
    return design.labels.get(name, name)
