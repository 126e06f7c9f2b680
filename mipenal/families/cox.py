"""Cox's proportional hazards."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._kernels.cox import CoxNewton, risk_pass
from .._parallel import spans, thread_map
from .._typing import Array
from .cells import CellTable
from .compiled import CanonicalGLM
from .distributions import Poisson
from .family import Family, Newton, Pass
from .links import Identity, Log
from .outcomes import Survival
from .response import Response
from .risk_table import RiskTable
from .rows import Rows
from .survival import SurvivalResponse

TIES = ("efron", "breslow")
MAX_ENTRIES = 4_000_000  # of the linear predictors that are held at once


def survival_of(data: Rows) -> SurvivalResponse:
    assert isinstance(data.response, SurvivalResponse)
    return data.response


class Cox(Family):
    """The loss is minus the log partial likelihood within each imputation, less its least possible value."""

    name = "cox"
    model_name = "Cox proportional hazards regression"
    outcome = Survival()
    link = Identity()  # without a time, what is predicted is the log relative hazard
    has_intercept = False
    can_saturate = True
    has_leverages = False
    counted = "events"

    def __init__(self, ties: str = "efron") -> None:
        self.ties = ties

    @property
    def efron(self) -> bool:
        return self.ties == "efron"

    @property
    def options(self) -> dict[str, Any]:
        return {"family": self.name, "ties": self.ties}

    @property
    def label(self) -> str:
        return f"Cox ({self.ties.title()} ties)"

    @property
    def model_details(self) -> tuple[str, ...]:
        return (f"{self.ties.title()}'s method for ties",)

    def ratio_for(self, response: Response, has_offset: bool) -> str:
        return "hazard ratio"

    def sample_size(self, response: Response, weight: Array) -> int:
        return int(np.rint(np.sum(response.values * (weight > 0), axis=1).mean()))

    def is_degenerate(self, response: Response) -> bool:
        return not response.values.any()

    def baseline_groups(self, response: Response) -> Array | None:
        assert isinstance(response, SurvivalResponse)
        return response.strata if response.strata.any() else None

    def row_predictor(self, data: Rows, eta: Array) -> Array:
        """The log of each row's expected events. Given the baseline hazard, the likelihood is Poisson's."""
        expected = self.risk_table(data, 0, np.zeros((len(eta), 1)), eta).expected()
        return np.log(np.maximum(expected, 1e-100))

    def terms(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        return CanonicalGLM(Poisson(), Log()).terms(y, eta)

    def start(self, data: Rows) -> Array:
        return np.zeros(data.copies)

    def _least_losses(self, data: Rows, weights: Array) -> Array:
        """By copy, the loss if each time's events took the whole risk: the sum over slots of wbar log(W (1 - f))."""
        index = survival_of(data).index
        least = np.empty(max(len(index.event), len(weights)))
        for d in range(len(least)):
            event = index.event[d % len(index.event)]
            last = index.last[d % len(index.event)]
            weight = weights[d % len(weights)]
            total = np.bincount(last, event * weight)
            least[d] = special.xlogy(total, total).sum()
            if self.efron:  # the mean of log(1 - j / D) is log(D!) / D - log D
                tied = np.maximum(np.bincount(last, event * (weight > 0)), 1)
                least[d] += total @ (special.gammaln(tied + 1) / tied - np.log(tied))
        return data.by_copy(np.resize(least, data.m))

    def _to_slopes(self, data: Rows, eta: Array, left_out: Array) -> Array:
        """Overwrite ``eta`` with the slopes of the loss in it. Returns the training and held-out losses by copy."""
        losses = np.zeros((2, len(eta), data.m))
        arrays = eta, data.offset, data.weights, data.fold, left_out
        index = survival_of(data).index

        def run(span: slice) -> None:
            risk_pass(index, self.efron, *arrays, span.start, span.stop, losses)

        thread_map(run, spans(data.m, min(eta.size / 1e5, data.m / 4)))
        losses[1] = np.where(left_out[:, None] < 0, 0, losses[1] - losses[0])
        return data.by_copy(losses)

    def losses(self, data: Rows, eta: Array) -> Array:
        losses = self._to_slopes(data, (eta - data.offset)[None], np.array([-1], np.intp))
        return losses[0, 0] - self._least_losses(data, data.weights)

    def gradients(self, data: Rows, coef: Array, left_out: Array, table_out: CellTable) -> Pass:
        """A fold is scored by the loss of all rows less that of its training rows (Verweij and van Houwelingen)."""
        gradients = []
        losses = []
        step = max(6, MAX_ENTRIES // data.y.size)
        for fits in (slice(first, first + step) for first in range(0, len(coef), step)):
            slopes = data.table.times(coef[fits])
            losses.append(self._to_slopes(data, slopes, left_out[fits]))
            gradients.append(table_out.transposed_times(slopes, data.copies))
        training, held_out = np.concatenate(losses, axis=1)
        # The expected events always add up to the observed ones, so the Hessian's size does not follow the fit.
        return Pass(np.concatenate(gradients) * (data.copies / data.m), training, held_out, np.ones(training.shape))

    def hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        weights = np.broadcast_to(data.weights * (data.fold != left_out), data.y.shape)
        eta = data.linear_predictor(coef)
        index = survival_of(data).index

        def run(span: slice) -> Array:
            kernel = CoxNewton(index, self.efron, data.width)
            hessians = (kernel.hessian_at(d, data.table.imputation(d), eta[d], weights[d]) for d in range(data.m)[span])
            return sum(hessians, np.zeros((1, 1, 1))) / data.m if data.is_merged else np.array(list(hessians))

        parts = thread_map(run, spans(data.m, data.y.size * data.width**2 / 5e7))
        return sum(parts[1:], parts[0]) if data.is_merged else np.concatenate(parts)

    def steering_hessians(self, data: Rows, coef: Array, left_out: int) -> Array:
        """For merged imputations: the Hessian of their mean, plus the spread of each subject's cells about it."""
        index = survival_of(data).index
        if data.m < 3 or not data.is_merged or len(index.event) > 1:
            return self.hessians(data, coef, left_out)
        weights = data.weights * (data.fold != left_out)
        mean, deviations = data.table.mean_and_deviations()
        slopes = data.table.times(coef[None])
        eta = np.mean(slopes[0] + data.offset, axis=0)
        self._to_slopes(data, slopes, np.array([left_out], np.intp))
        expected = np.maximum(slopes[0] + weights * data.y, 0)
        spread = replace(data, table=deviations).weighted_grams(expected)
        return spread + CoxNewton(index, self.efron, data.width).hessian_at(0, mean, eta, weights.mean(axis=0))

    def loss_constants(self, data: Rows) -> Array:
        folds = range(-1, data.fold.max() + 1)
        everyone, *training = (self._least_losses(data, data.weights * (data.fold != fold)).sum() for fold in folds)
        return np.append(-everyone, np.array(training) - everyone)

    def score_weights(self, data: Rows) -> Array:
        """The weight of each fold's events."""
        return np.bincount(data.fold, np.mean(data.weights * data.y, axis=0))

    def newton(self, data: Rows, weight: Array, columns: Array, coef: Array, ridge: float, tol: float) -> Newton:
        kernel = CoxNewton(survival_of(data).index, self.efron, columns.shape[1], ridge, tol)
        found = Newton.run(kernel, data, weight, columns, coef)
        return found._replace(loss=found.loss - self._least_losses(data, weight[None]))

    def risk_table(self, data: Rows, d: int, z: Array, eta: Array) -> RiskTable:
        """The risk sets of imputation d at the linear predictor ``eta``, with weights of mean one."""
        weight = data.weights[d % len(data.weights)]
        return RiskTable(survival_of(data), d, z, eta, data.with_mean_one(weight), self.efron)

    def scores(self, data: Rows, z: Array, eta: Array) -> tuple[Array, Array]:
        table = self.risk_table(data, 0, z, eta)
        return -table.scores(), table.information_roots()
