"""The results of penalised fits."""

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ... import _checks
from ..._typing import Array
from ...families.ancillary import DISPERSION
from ...report import plots
from ...report.selection_records import PenalisedRecord, Tuning
from ...results.selection import Plots, SelectionResults
from ...results.selection_core import Selection, best_ancillaries
from ...storage import HoldsData
from .hierarchy import lacking_margins
from .path_scores import Candidate
from .penalised_options import CROSS_VALIDATED, PenalisedOptions
from .search import Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PathResults(HoldsData):
    """Fits along a grid of penalties.

    Attributes
    ----------
    alphas : ndarray
        The grid: falling, or in the order given.
    cv_mean, cv_se : ndarray or None
        The cross-validated mean unit deviance at each alpha, and its standard error.
    criterion : ndarray or None
        The BIC or AIC per observation, if one of them tuned the fit.
    converged : bool
        Whether every alpha was solved, in every fold.
    phi : float or None
        For a relaxed fit, the penalised fit's share. Where there is no such fit, coefficients and scores are NaN.
    """

    phi: float | None = None
    _phi_scores: dict[float, Array] | None = None
    _signs: Array | None = None  # (alphas, terms), where they are not those of the coefficients

    def __init__(self, search: Search, candidate: Candidate) -> None:
        path = candidate.path
        given = search.options.grid
        # The solver takes the alphas in falling order, and they are reported in the given one.
        order = np.arange(len(path.alphas)) if given is None else np.argsort(np.argsort(-given, kind="stable"))
        order = order[order < len(path.alphas)]  # it may have ended at the edge of a link
        copies = path.coef.shape[-1]
        score = None if candidate.score is None else candidate.score[order]
        self.design = search.design
        self.alphas = path.alphas[order]
        self.sizes = search.solver.basis.sizes(path.coef)[order] / np.sqrt(copies)
        self.cv_se = None if candidate.se is None else candidate.se[order]
        self.cv_mean = None if self.cv_se is None else score
        self.criterion = score if self.cv_se is None else None
        self.converged = bool(path.solved.all())
        self._coef = search.solver.stored(path.coef)[order].swapaxes(1, 2)
        self._rule = search.rule
        if (basis := search.solver.basis) is not basis.disjoint:
            # The sign of a main effect's coefficient would depend on the zero points of those that it interacts with.
            self._signs = np.sign(basis.parts(path.coef).mean(axis=-1)[order][:, search.design.layout.starts[:-1]])
        if search.options.relax:
            self.phi = candidate.phi
            alike = (each for each in search.candidates if each.mix == candidate.mix)
            self._phi_scores = {each.phi: np.asarray(each.score)[order] for each in alike}
            self._coef[np.isnan(path.deviance[order])] = np.nan

    @property
    def scores_by_phi(self) -> pd.DataFrame | None:
        """For a relaxed fit, the cross-validated deviance or the criterion: a row per alpha, and a column per phi."""
        if self._phi_scores is None:
            return None
        return pd.DataFrame(self._phi_scores, pd.Index(self.alphas, name="alpha")).rename_axis(columns="phi")

    @cached_property
    def params(self) -> pd.DataFrame:
        """The coefficients in the data's units, a row per alpha."""
        index = pd.Index(self.alphas, name="alpha")
        return pd.DataFrame(self.params_by_imputation.mean(axis=1), index=index, columns=self.design.layout.names)

    @property
    def params_by_imputation(self) -> Array:
        """The coefficients as (alphas, imputations, columns). For a stacked fit the middle axis has length one."""
        return self.design.in_units(self._coef)

    def plot(self, kind: str = "path", *, ax: "Axes | None" = None) -> "Figure":
        """Draw the standardised coefficients (``"path"``) or the tuning curve (``"cv"``) against alpha.

        Returns
        -------
        Figure
        """
        return self.draw(_checks.choice("kind", kind, ("path", "cv")), None, ax)

    def draw(self, kind: str, chosen: float | None, ax: "Axes | None") -> "Figure":
        """The same, with the ``chosen`` alpha marked. The terms that are largest there get names.

        :meta private:
        """
        design = self.design
        sizes = self.sizes[:, design.candidates]
        if kind == "path":
            layout = design.layout
            signs = np.sign(self._coef.mean(axis=1)[:, layout.starts[:-1]]) if self._signs is None else self._signs
            signs = np.where(layout.widths == 1, signs, 1)[:, design.candidates]
            signs[np.isnan(self._coef[:, 0, 0])] = np.nan  # where there is no relaxed fit
            prominence = sizes[np.argmin(np.abs(self.alphas - (chosen or 0)))]
            named = np.argsort(-prominence, kind="stable")[: np.count_nonzero(prominence)]
            return plots.path(self.alphas, signs * sizes, design.term_names[design.candidates], named, chosen, ax)
        score = self.criterion if self.cv_mean is None else self.cv_mean
        if score is None:
            raise ValueError("There is no tuning curve, since alpha was not tuned. Use fit() without alpha.")
        label = f"{str(self._rule).upper()} per observation" if self.cv_mean is None else "cross-validated deviance"
        terms = np.count_nonzero(sizes, axis=1)
        others = {f"phi = {phi:g}": scores for phi, scores in (self._phi_scores or {}).items() if phi != self.phi}
        name = None if self.phi is None else f"phi = {self.phi:g} (chosen)"
        return plots.tuning(self.alphas, score, self.cv_se, terms, label, chosen, ax, name, others)

    def __repr__(self) -> str:
        return f"<PathResults: {len(self.alphas)} alphas from {self.alphas[0]:.3g} to {self.alphas[-1]:.3g}>"


def path_only(search: Search) -> PathResults:
    if len(search.candidates) > 1:
        raise ValueError("fit_path takes one L1_wt. To tune over several, use fit.")
    candidate = search.candidates[0]
    path = candidate.path
    # A term that has run away stays away as alpha falls, so the end of the path shows them all.
    search.note_separation(candidate, path.alphas[-1], path.coef[-1], " at the smallest alphas")
    return PathResults(search, candidate)


def _record(search: Search, form: str, candidate: Candidate, alpha: float) -> PenalisedRecord:
    options = search.options
    hierarchy = search.shrinkage.hierarchy
    folds = int(search.folds.max()) + 1 if search.rule in CROSS_VALIDATED and search.folds is not None else None
    return PenalisedRecord(
        form=form,
        alpha=float(alpha),
        is_alpha_tuned=options.alpha is None,
        tuning=None if search.rule is None else Tuning(search.rule, folds, options.repeats),
        penalty=options.penalty,
        concavity=options.concavity,
        l1_share=candidate.mix,
        phi=candidate.phi if options.relax else None,
        is_share_tuned=len(options.mixes) > 1,
        gamma=search.gamma,
        is_nested=search.is_nested,
        is_hierarchical=hierarchy is not None and any(hierarchy.margins),
        lacks_margins=hierarchy is not None and bool(lacking_margins(search.design.spec.formula)),
        downweights_missing=options.downweight_missing,
        fdr=options.fdr if form == "slope" and options.lambdas is None else None,
    )


class PenalisedResults(SelectionResults):
    """A penalised fit. It has everything of `SelectionResults`, and the following.

    Attributes
    ----------
    alpha, L1_wt : float
        The penalty, as given or as tuned.
    folds : ndarray or None
        Each subject's fold, numbered from zero, if there was a cross-validation. With a subset, of those inside it.
        With ``repeats``, in the first dealing.
    path : PathResults
        The path of the chosen ``L1_wt`` and `phi`.
    gamma : float or None
        The exponent of the adaptive weights.
    """

    def __init__(self, search: Search, form: str) -> None:
        """``form`` is that of a `PenalisedRecord`."""
        candidate, self.alpha, coef = search.choose()
        self.L1_wt = candidate.mix
        self.folds = search.folds
        self.gamma = search.gamma
        self.path = PathResults(search, candidate)
        self._by_copy = search.solver.stored(coef).T
        self._rule = search.rule
        self._adaptive_weights = search.adaptive_weights
        mean_coef = self._by_copy.mean(axis=0)
        selection = Selection(
            model=search.model,
            options=search.options,
            design=search.design,
            coef=mean_coef,
            ancillaries=best_ancillaries(search.solver.stack, mean_coef),  # with the weights of the penalised fit
            chosen=search.solver.basis.inside(coef),
            kept_margins=tuple(search.design.names_of(search.shrinkage.free & ~search.design.kept)),
            notes=search.notes,
            estimate_label="relaxed" if search.options.relax else "penalised",
            record=_record(search, form, candidate, self.alpha),
        )
        if DISPERSION in search.design.family.ancillaries and selection.ancillaries is not None:
            for remark in search.design.family.remarks(selection.ancillaries[None]):
                search.notes.add(f"In the penalised fit, {remark[0].lower()}{remark[1:]}")
        super().__init__(selection)

    @property
    def phi(self) -> float | None:
        """The penalised fit's share of a relaxed one, of which the rest is unpenalised; None without ``relax``."""
        return self.path.phi

    @property
    def adaptive_weights(self) -> pd.Series | None:
        """Each term's adaptive weight, or None if the fit was not adaptive."""
        return None if self.gamma is None else self._core.by_term(self._adaptive_weights)

    @cached_property
    def _knows_gaps(self) -> bool:
        return self._core.design.data._core.has_original

    def _plots(self) -> Plots:
        return {kind: partial(self.path.draw, kind, self.alpha) for kind in ("path", "cv")}

    def _remarks(self) -> list[str]:
        remarks = []
        if hasattr(self, "dispersion"):
            remarks.append(f"The dispersion of the {self._core.estimate_label} fit is {self.dispersion:.4g}.")
        options = self._core.options
        assert isinstance(options, PenalisedOptions)
        if options.downweight_missing:
            remarks.append(
                "In the penalised fit, subjects are weighted by their share of observed predictors"
                + ("." if self._knows_gaps else ", taken to be those that agree across imputations.")
            )
        if options.hierarchy and (lacking := lacking_margins(self._core.design.spec.formula)):
            remarks.append(
                f"hierarchy=True ties an interaction only to terms of the formula, which lacks "
                f"{_checks.listing(lacking)}. So the fit may depend on reference levels and zero points."
            )
        if options.adaptive and not options.nested and self._rule in CROSS_VALIDATED:
            remarks.append(
                "The tuning curve is optimistic, since the adaptive weights saw the held-out rows. "
                "nested=True finds them again in each fold."
            )
        if self._rule and len(self.path.alphas) > 1 and self.alpha == self.path.alphas.min() > 0:
            remarks.append("The chosen alpha is the smallest of the grid; a smaller one might score better.")
        return remarks
