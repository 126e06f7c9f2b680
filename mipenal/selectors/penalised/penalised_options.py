"""The options of a penalised fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._typing import Array, PerRow
from ...fitting.options import Options
from ..concave_options import checked_penalty

CROSS_VALIDATED = ("1se", "min")
RULES = (*CROSS_VALIDATED, "bic", "aic")


def _numbers(name: str, values: Any, high: float = np.inf) -> list[float]:
    listed = list(values) if np.ndim(values) == 1 else [values]
    if not listed:
        raise ValueError(f"{name} is empty.")
    return [_checks.number(name, value, 0, high) for value in listed]


def _lambdas(values: ArrayLike) -> Array:
    lambdas = np.array(_numbers("lambdas", values))
    if (np.diff(lambdas) > 0).any() or not lambdas[0]:
        raise ValueError("lambdas must start above zero and never rise.")
    return lambdas


@dataclass(frozen=True, kw_only=True)
class PenalisedOptions(Options):
    """The names are those of the ``fit`` methods."""

    alpha: float | None = None
    L1_wt: float | Sequence[float] = 1.0
    penalty: str = "lasso"
    concavity: float | None = None
    adaptive: bool = False
    gamma: float | None = None
    nested: bool = False
    relax: bool = False
    hierarchy: bool = False
    downweight_missing: bool = False
    tune: str = "1se"
    folds: int | PerRow = 5
    repeats: int = 1
    alphas: ArrayLike | None = None
    tol: float = 1e-5
    fdr: float = 0.1
    lambdas: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None and self.alphas is not None:
            raise ValueError("Give either alpha, to fix the penalty, or alphas, to tune over a grid; not both.")
        if self.gamma is not None and not self.adaptive:
            raise ValueError("gamma is the exponent of the adaptive weights, so it needs adaptive=True.")
        self._settle(
            alpha=None if self.alpha is None else _checks.number("alpha", self.alpha),
            alphas=None if self.alphas is None else np.array(_numbers("alphas", self.alphas)),
            L1_wt=_numbers("L1_wt", self.L1_wt, 1),
            adaptive=_checks.flag("adaptive", self.adaptive),
            gamma=None if self.gamma is None else _checks.number("gamma", self.gamma),
            nested=_checks.flag("nested", self.nested),
            relax=_checks.flag("relax", self.relax),
            repeats=_checks.count("repeats", self.repeats, 1),
            hierarchy=_checks.flag("hierarchy", self.hierarchy),
            downweight_missing=_checks.flag("downweight_missing", self.downweight_missing),
            fdr=_checks.number("fdr", self.fdr, 0, 1, "()"),
            lambdas=None if self.lambdas is None else _lambdas(self.lambdas),
            tune=_checks.choice("tune", self.tune, RULES),
            tol=_checks.number("tol", self.tol, 1e-12, 1, "[)"),
            **checked_penalty(self.penalty, self.concavity),
        )
        if self.adaptive and self.penalty != "lasso":
            raise ValueError(
                f'penalty="{self.penalty}" and adaptive=True are two ways to spare large effects, and do not combine. '
                "Leave out one of them."
            )
        self._check_cross_validation()

    def _check_cross_validation(self) -> None:
        if self.nested and not self.adaptive:
            raise ValueError("nested=True finds the adaptive weights again in each fold, so it needs adaptive=True.")
        if (self.nested or self.repeats > 1) and self.tune not in CROSS_VALIDATED:
            option = "nested" if self.nested else "repeats"
            raise ValueError(f'{option} is for a cross-validation, and tune="{self.tune}" has none. Use tune="min".')
        if self.repeats > 1 and self._fold_labels() is not None:
            raise ValueError(
                "repeats deals the folds anew each time, so folds must be a number, not labels. "
                "To keep rows together in the folds, give the model groups=."
            )

    @property
    def mixes(self) -> list[float]:
        """The values of ``L1_wt`` to try."""
        return np.atleast_1d(self.L1_wt).tolist()

    @property
    def grid(self) -> Array | None:
        """The alphas that were given."""
        if self.alpha is not None:
            return np.array([self.alpha])
        return None if self.alphas is None else np.asarray(self.alphas)

    @property
    def tuned(self) -> bool:
        return self.alpha is None or len(self.mixes) > 1 or self.relax
