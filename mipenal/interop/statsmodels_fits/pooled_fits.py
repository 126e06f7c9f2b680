"""What pooled results know of the statsmodels fits behind them."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks
from ..._typing import Array, Seed
from ...exceptions import require_data
from ...report.headings import summary_heading
from ...report.note import Note
from ...report.record import Code, Count, Counts, ModelWords, Outcome, Record
from ...report.term_rows import TermFacts
from ...report.wording import joined
from ...results.other_parameters import OtherParameter
from ...storage import Packed
from . import linear_predictors, nested_models
from .convergence_checks import has_converged
from .data_free import BareFits
from .fit_labels import fit_labels
from .non_slopes import other_parameters, others_by_name
from .opaque_pickles import KeptFits
from .single_fit import (
    Fit,
    FitModel,
    cluster_count,
    event_count,
    is_a,
    link_name,
    model_of,
    models_a_risk,
    observation_count,
    outcome_and_event,
    trial_count,
)
from .term_coding import factor_levels, term_from_name, term_of_each_coefficient
from .term_names import term_from_names
from .withheld import rescaled

_RATIOS = {  # by family or model, and link
    ("Logit", "logit"): "odds ratio",
    ("Binomial", "logit"): "odds ratio",
    ("Binomial", "log"): "risk ratio",
    ("PHReg", None): "hazard ratio",
}
_RATES = (("Poisson", "log"), ("NegativeBinomial", "log"))
_PLAIN_LINKS = ("identity", "log", "logit", "probit")


@dataclass(frozen=True)
class Link:
    """The inverse link of statsmodels fits. The common ones go by name, and so need no statsmodels."""

    name: str
    link: Any = None  # Any other link: its object or, once stored, that packed.

    @classmethod
    def of(cls, model: FitModel) -> "Link":
        name = link_name(model) or "identity"
        link = getattr(getattr(model, "family", model), "link", None)
        is_standard = link is None or type(link).__module__.startswith("statsmodels.")
        if name == "log" or (is_standard and name in _PLAIN_LINKS):
            return cls(name)
        return cls(name, link)

    def inverse(self, eta: Array) -> Array:
        from scipy.special import expit, ndtr

        if self.link is not None:
            return self._link_object().inverse(eta)
        if self.name == "identity":
            return eta
        return {"log": np.exp, "logit": expit, "probit": ndtr}[self.name](eta)

    def _link_object(self) -> Any:
        try:
            return self.link.unpack() if isinstance(self.link, Packed) else self.link
        except ValueError as error:
            raise ValueError(f"Predictions need the link {self.name!r}, which cannot be restored: {error}.") from None


@dataclass(frozen=True, eq=False)
class Description:
    """All that reports and Wald tests need of the fits, as plain data."""

    terms: dict[str, Array]
    rsquared: Array | None
    link: Link
    fixed_effects: int | None  # how many, in a mixed model
    levels: dict[str, tuple[str, ...]] | None = None  # by factor
    others: tuple[OtherParameter, ...] | None = None  # release 0.2.0 stored none
    labels: dict[str, str] | None = None


class ForeignSource:
    """Fitted statsmodels results, or none if bare arrays were pooled."""

    title = "Pooled estimates"
    _fits: KeptFits | None
    _bare: BareFits | None = None  # in place of the fits, after remove_data

    def __init__(self, results: list[Fit], names: list[Any], m: int) -> None:
        model = model_of(results[0]) if results else None
        self._fits = KeptFits(results)
        self.names = names
        self.record = _record(results, m)
        failed = [d for d, fit in enumerate(results, 1) if not has_converged(fit)]
        self.converged = not failed
        self.notes: list[str] = []
        if failed:
            self.notes.append(Note(f"The fit to imputation {joined(list(map(str, failed)))} did not converge."))
        if is_a(model, "MixedLM"):
            self.notes.append(_variance_note(results))
        if results and (factors := rescaled(results)):
            text = f"{_checks.listing(factors)} uses the mean and spread of each imputation in turn."
            self.notes.append(Note(text, paper="Each imputation had its own mean and spread for {}.", names=[factors]))
        self.description = self._describe()

    @property
    def nobs(self) -> int | None:
        rows = self.record.counts.rows
        return None if rows is None else round(rows.mean)

    @property
    def clusters(self) -> int | None:
        return self.record.counts.clusters

    @property
    def results(self) -> list[Fit]:
        return require_data(self._fits).get()

    @property
    def model(self) -> FitModel:
        return model_of(self.results[0]) if self.results else None

    def _describe(self) -> Description:
        return Description(
            terms=self._read_terms(),
            rsquared=_rsquared(self.results),
            link=Link.of(self.model),
            fixed_effects=self.model.k_fe if is_a(self.model, "MixedLM") else None,
            levels=factor_levels(self.results[0]) if self.results else None,
            others=tuple(other_parameters(self.results[0])) if self.results else (),
            labels=fit_labels(self.results[0], self.names) if self.results else None,
        )

    @cached_property
    def others(self) -> tuple[OtherParameter, ...]:
        """The entries of params that are no coefficients."""
        description = self.description
        if description.others is not None:
            return description.others
        if self.record.model is None:
            return ()
        slopes = {j for at in description.terms.values() for j in at}
        return tuple(others_by_name(self.record.model.label, self.names, slopes, description.fixed_effects))

    def _read_terms(self) -> dict[str, Array]:
        terms = term_of_each_coefficient(self.results[0]) if self.results else map(term_from_name, self.names)
        positions: dict[str, list[int]] = {}
        for j, term in enumerate(terms):
            if term is not None:
                positions.setdefault(term, []).append(j)
        return {term: np.array(at) for term, at in positions.items()}

    def facts(self) -> dict[str, str]:
        return summary_heading(self.record)

    def terms(self) -> dict[str, Array]:
        others = {other.position for other in self.others}  # release 0.2.0 took some for terms
        return {term: at for term, at in self.description.terms.items() if others.isdisjoint(at)}

    def term_facts(self) -> list[TermFacts]:
        levels = self.description.levels or {}
        return [term_from_names(term, [str(self.names[j]) for j in at], levels) for term, at in self.terms().items()]

    @property
    def labels(self) -> dict[Hashable, str]:
        return dict((self.description.labels or {}).items())

    def rsquared(self) -> Array:
        if self.description.rsquared is None:
            raise AttributeError("The pooled fits do not report an R-squared.")
        return self.description.rsquared

    def linear_predictions(
        self, new_data: Any, offset: Any, rng: Seed, auxiliary: Any = None
    ) -> tuple[Array, Array, pd.Index]:
        if auxiliary is not None and len(auxiliary):
            raise ValueError(
                "auxiliary= helps to fill gaps in new rows, which the results of pool cannot do. Give imputations "
                "of the new rows, or fit with PooledGLM."
            )
        if self._bare is not None:
            return self._bare.linear_predictions(new_data, offset)
        fits = require_data(self._fits).get(with_names=new_data is not None)
        return linear_predictors.linear_predictions(fits, new_data, offset)

    @property
    def link(self) -> Link:
        return self.description.link

    def same_data(self, restricted: "ForeignSource") -> bool:
        return all(map(nested_models.same_data, self.results, restricted.results))

    def fit_measures(self, method: str, without: Array | None = None) -> Array:
        if method == "D4":
            raise ValueError("D4 fits the stacked imputations, which needs PooledGLM or PooledCox. Use D3 or D1.")
        if without is not None:
            raise ValueError("For pooled fits, D3 works only in compare_test, which has the smaller fits. Use D1.")
        return nested_models.fit_measures(self.results)


def _ratio(model: FitModel) -> str | None:
    """The name of an exponentiated coefficient, if that is a ratio."""
    kind = type(getattr(model, "family", model)).__name__, link_name(model)
    if kind in _RATES:
        return "risk ratio" if models_a_risk(model) else "rate ratio"
    return _RATIOS.get(kind)


def _record(results: list[Fit], m: int) -> Record:
    if not results:
        return Record(imputations=m, counts=Counts(), is_foreign=True)
    first = results[0]
    model = model_of(first)
    rows = [count for count in map(observation_count, results) if count is not None]
    trials = [count for count in map(trial_count, results) if count is not None]
    events = [count for count in map(event_count, results) if count is not None]
    counts = Counts(
        rows=Count.of(rows) if rows else None,
        trials=Count.of(trials) if trials else None,
        events=Count.of(events) if events else None,
        clusters=min(filter(None, map(cluster_count, results)), default=None),
    )
    name, event = outcome_and_event(model)
    covariance = getattr(first, "cov_type", None)
    return Record(
        imputations=m,
        counts=counts,
        outcome=Outcome(code=Code(name), event=event) if name else None,
        model=None if model is None else ModelWords(label=type(model).__name__, ratio=_ratio(model)),
        covariance=covariance if isinstance(covariance, str) else None,
        is_foreign=True,
    )


def _rsquared(results: list[Fit]) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            return np.array([result.rsquared for result in results], dtype=float) if results else None
    except (AttributeError, NotImplementedError, TypeError, ValueError):  # It has none, or its data were removed.
        return None


def _variance_note(results: list[Fit]) -> str:
    fixed = results[0].model.k_fe
    names = results[0].model.data.param_names[fixed:]
    variances = np.mean([np.asarray(result.params)[fixed:] * result.scale for result in results], axis=0)
    listed = ", ".join(f"{name} {variance:.4g}" for name, variance in zip(names, variances))
    residual = np.mean([result.scale for result in results])
    return Note(
        f"Mean variance components: {listed}. In params, as in those of MixedLM, they are multiples of the residual "
        f"variance, whose mean is {residual:.4g}.",
        paper=f"Mean variance components: {listed}, residual {residual:.4g}.",
    )
