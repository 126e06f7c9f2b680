"""One term, fitted beside its controls in every imputation."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...design.design import Design
from ...families.family import Status, gravest
from ...pooling import combined
from ...solvers.covariance import QUESTION_FROM, WITHHOLD_FROM, Covariance, lone_share, missed_share
from ...solvers.unpenalised import Fits, dependence, fit_many

MAX_DROPPED = 10


@dataclass(frozen=True)
class Adjusted:
    """``estimates`` and ``variances`` are (imputations, the term's coefficients). With a ``failure`` they are NaN."""

    controls: list[int]
    dropped: list[int]
    estimates: Array
    variances: Array
    df_complete: float
    test: tuple[float, int, float, float]  # statistic, both degrees of freedom, p-value
    failure: str | None = None


class Adjuster:
    """Terms with the same model share its fit.

    Attributes
    ----------
    screens : bool
        Whether the tests select terms. One whose robust standard error is likely too small then gets none.
    thin : set of int
        Otherwise, these are the terms that have such a standard error.
    """

    def __init__(self, design: Design, covariance: Covariance, screens: bool = True) -> None:
        self.design = design
        self.screens = screens
        self.thin: set[int] = set()
        self.covariance = covariance
        self.clusters = covariance.count_clusters(design.stack.weight)
        self.layout = layout = design.layout
        self.start = np.zeros((design.m, layout.size))
        self.start[:, : layout.size - layout.slope_count] = design.family.start(design.stack).reshape(design.m, -1)
        self._fits: dict[tuple[int, ...], Fits | None] = {}

    def fit(self, terms: list[int]) -> Fits | None:
        """None if there are too many coefficients."""
        if tuple(terms) not in self._fits:
            columns = self.design.columns(np.array(terms, np.intp))
            positions = self.layout.positions(np.array(terms, np.intp))
            fits = None
            if len(positions) < self.design.sample_size:
                found = fit_many(self.design.stack, columns[None], self.start[:, positions], self.covariance)
                fits = Fits(*(values[0] for values in found))
            self._fits[tuple(terms)] = fits
        return self._fits[tuple(terms)]

    def start_at(self, terms: list[int]) -> bool:
        """Let later fits begin where this one ends, if it exists."""
        fits = self.fit(terms)
        if fits is None or fits.status.any():
            return False
        self.start[:, self.layout.positions(np.array(terms, np.intp))] = fits.coef
        return True

    def _culprit(self, term: int, controls: list[int], fits: Fits) -> int:
        """The term that keeps the fit from existing."""
        design = self.design
        stack = design.stack
        d = int(np.argmax(fits.status > 0))
        if fits.status[d] == Status.COLLINEAR:
            order = np.array([*controls, term], np.intp)  # the first that depends on those before it
            z = stack.table.imputation(d, design.columns(order))
            found = dependence(z if design.has_intercept else z - z[0], stack.weights[d % len(stack.weights)])[1]
            return int(np.repeat(order, design.widths[order])[found[-1]]) if found else term
        order = np.array(sorted([*controls, term]), np.intp)
        owners = np.repeat(order, design.widths[order])
        growth = np.abs(fits.direction[d]).reshape(len(owners), -1).max(axis=1)  # in any equation
        reach = growth * np.ptp(stack.table.imputation(d, design.columns(order)), axis=0)
        return term if reach[owners == term].max() >= 0.01 * reach.max() else int(owners[np.argmax(reach)])

    def _failed(self, term: int, controls: list[int], reason: str) -> Adjusted:
        unknown = np.full((self.design.m, self.layout.widths[term]), np.nan)
        return Adjusted(controls, [], unknown, unknown, np.inf, (np.nan, unknown.shape[1], np.nan, 1.0), reason)

    def __call__(self, term: int, controls: list[int]) -> Adjusted:
        """A control that repeats the others, or separates the outcome by itself, is dropped."""
        design = self.design
        dropped: list[int] = []
        while (fits := self.fit(sorted([*controls, term]))) is not None and fits.status.any():
            if gravest(fits.status) == Status.AT_EDGE:
                return self._failed(term, controls, "the maximum is on the edge of the link's range")
            culprit = self._culprit(term, controls, fits)
            if culprit == term or design.kept[culprit] or len(dropped) == MAX_DROPPED:
                is_collinear = (fits.status == Status.COLLINEAR).any()
                return self._failed(term, controls, "constant or collinear" if is_collinear else "separation")
            dropped.append(culprit)
            controls = [t for t in controls if t != culprit]
        if fits is None:
            return self._failed(term, controls, f"too few {design.family.counted} for the controls")

        order = np.array(sorted([*controls, term]), np.intp)
        tested = np.flatnonzero(np.repeat(order, self.layout.widths[order]) == term)
        is_thin = fits.spread.size and missed_share(fits.spread)[:, tested].mean(axis=0).max() > QUESTION_FROM
        is_blind = is_thin and lone_share(fits.spread)[:, tested].mean(axis=0).max() > WITHHOLD_FROM
        if is_blind or (is_thin and self.screens) or (self.clusters is not None and len(tested) >= self.clusters):
            return self._failed(term, controls, "too few subjects or clusters for a robust test")
        if is_thin:
            self.thin.add(term)
        estimates = fits.coef[:, tested]
        covariances = fits.cov[:, tested][:, :, tested]
        df = design.complete_df(self.covariance, fits.coef.shape[1])
        test = combined.d1(estimates, covariances, df)
        if np.isnan(test.statistic):
            return self._failed(term, controls, "constant or collinear")
        numbers = float(test.statistic), len(tested), float(test.df_denom), float(test.pvalue)
        return Adjusted(controls, dropped, estimates, np.einsum("djj->dj", covariances), df, numbers)
