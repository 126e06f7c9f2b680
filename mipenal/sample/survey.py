"""The design of a complex survey, as the user states it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array, PerRow
from ..data.columns import differs
from ..exceptions import DataWarning, warn
from ..formula.row_values import is_column_name, option_column, row_numbers
from ..formula.variables import NamedFrames
from ..solvers.survey_variance import Replicates, Stages
from ..storage import Recorded


@dataclass(frozen=True)
class Survey(Recorded):
    """How a survey was sampled. Give it to a model as ``survey=``.

    PSUs are taken to be drawn with replacement, as is usual for the public files of national surveys.

    Parameters
    ----------
    weights : str or array_like
        The sampling weights: a column, or one value per row.
    psu, strata : str or array_like, optional
        The primary sampling units, whose labels may repeat in other strata, and the strata. Without ``psu`` each
        subject is one.
    replicates : list of str, optional
        Columns of replicate weights, each a whole weight and not a multiplier. The covariance then comes from them.
    scale : float or array_like, optional
        What each replicate's squared deviation from the estimate is multiplied by, as the survey's documentation gives
        it. For R replicates that is 1 / R for balanced repeated replication and 4 / R for successive differences. For
        a jackknife that drops each PSU in turn it is (n - 1) / n, where n counts the PSUs in that replicate's stratum.
        It is required with ``replicates``.
    df : float, optional
        The degrees of freedom. The default is PSUs less strata or, for replicate weights without ``psu``, their rank
        less one; in both cases among the rows that count.

    Examples
    --------
    >>> import mipenal as mp
    >>> mp.Survey("weight", psu="psu", strata="stratum").psu
    'psu'
    """

    weights: PerRow
    psu: PerRow = None
    strata: PerRow = None
    replicates: Sequence[Hashable] | None = None
    scale: float | ArrayLike | None = None
    df: float | None = None

    def __post_init__(self) -> None:
        if self.weights is None:
            raise TypeError("A Survey needs weights. For clusters alone, give groups= to the model.")
        if self.df is not None:
            _checks.number("df", self.df, 0, ends="(]")
        if self.replicates is None:
            if self.scale is not None:
                raise ValueError("scale belongs to replicate weights, so it needs replicates= too.")
            return
        if isinstance(self.replicates, str | pd.DataFrame) or not all(map(is_column_name, self.replicates)):
            raise TypeError("replicates must be a list of the names of columns.")
        if len(self.replicates) < 2:
            raise ValueError("replicates must name at least two columns.")
        if self.scale is None:
            raise ValueError(
                "Replicate weights need scale=, which the survey's documentation gives: 1 / R for balanced repeated "
                "replication, 1 / (R (1 - rho)^2) for Fay's, 4 / R for successive differences, and for a jackknife "
                "(n - 1) / n, where n is the number of PSUs in that replicate's stratum."
            )
        if np.shape(self.scale) not in ((), (len(self.replicates),)):
            raise ValueError(f"scale must be one number, or one for each of the {len(self.replicates)} replicates.")
        for value in np.ravel(self.scale).tolist():
            _checks.number("scale", value)

    @property
    def columns(self) -> list[Hashable]:
        """Those of the data that it names."""
        named = [value for value in (self.weights, self.psu, self.strata) if is_column_name(value)]
        return [*named, *(() if self.replicates is None else self.replicates)]


def read_stages(survey: Survey, frames: NamedFrames, weights: Array, subjects: Array | None) -> tuple[Array, Stages]:
    """Each row's PSU, numbered from zero, and the strata of those. Without ``psu``, each subject is a PSU.

    ``weights`` is NaN for rows that the survey did not sample. Those, and rows without weight whose place in the design
    is blank, make no PSU. They are put in the first, where they change nothing.
    """
    has_weight = weights > 0
    sampled = ~np.isnan(weights)
    codes = {
        "strata": np.zeros(len(weights), np.intp),
        "psu": np.arange(len(weights)) if subjects is None else subjects,
    }
    labels = {}
    for option, given in (("strata", survey.strata), ("psu", survey.psu)):
        if given is not None:
            labels[option] = option_column(option, given, frames, has_weight)
            codes[option] = pd.factorize(labels[option], sort=True)[0]
            sampled &= codes[option] >= 0
    strata = np.unique(codes["strata"][sampled], return_inverse=True)[1]
    keys = strata * (codes["psu"].max() + 1) + codes["psu"][sampled]
    psu = np.zeros(len(weights), np.intp)
    _, first, psu[sampled] = np.unique(keys, return_index=True, return_inverse=True)
    lonely = np.flatnonzero(np.bincount(strata[first]) == 1)
    if len(lonely) and survey.replicates is None:
        if survey.strata is None:
            raise ValueError("The survey has a single PSU, so its variance cannot be estimated.")
        names = _checks.listing(labels["strata"][sampled].iloc[[int(np.argmax(strata == h)) for h in lonely]])
        raise ValueError(
            f"The stratum {names} has a single PSU, so its variance cannot be estimated. Merge it with a similar "
            "stratum. If you dropped rows to study a subgroup, keep them and give subset=."
        )
    return psu, Stages(strata[first].astype(np.intp), survey.df)


def read_replicates(survey: Survey, frames: NamedFrames, weights: Array, needed: Array) -> Replicates | None:
    """The replicate weights, which only the ``needed`` rows must have. ``weights`` may differ by imputation."""
    if survey.replicates is None:
        return None
    names = list(survey.replicates)
    first, *others = frames.values()
    present = [name for name in names if name in first]
    vary = any(differs(first[name], frame[name]).any() for frame in others if frame is not first for name in present)
    tables = [dict([named]) for named in frames.items()][: None if vary else 1]
    values = np.array([[row_numbers("replicates", name, table, needed) for name in names] for table in tables])
    has_all = ~np.isnan(values).any(axis=(0, 1))
    values[..., ~has_all] = 0
    by_imputation = np.atleast_2d(weights)
    is_paired = vary or len(by_imputation) == 1
    if is_paired and not 0.5 < np.median(values[0].sum(axis=1)) / by_imputation[0, has_all].sum() < 2:
        raise ValueError(
            "The replicate weights do not add up to about the total of the weights. If they are multipliers, multiply "
            "them by the weights first."
        )
    replicates = Replicates(
        weights=values[0],
        scale=np.broadcast_to(np.asarray(survey.scale, float), len(names)).copy(),
        df=survey.df or len(names) - 1,
        df_from="user" if survey.df is not None else "rank" if survey.psu is None else "stages",
    )
    _question_scale(replicates, has_all)
    if not vary and len(by_imputation) == 1:
        return replicates
    # One set of replicates beside weights that differ was made for other weights, which are about its mean.
    base = by_imputation[:, None] if is_paired else values.mean(axis=1, keepdims=True)
    factors = np.divide(values, base, out=np.ones(np.broadcast_shapes(values.shape, base.shape)), where=base > 0)
    is_shared = np.allclose(factors, factors[0], rtol=1e-12, atol=0)
    return replace(replicates, weights=factors[0] if is_shared else factors, are_factors=True)


def _question_scale(replicates: Replicates, counted: Array) -> None:
    """Warn if the scale is that of a jackknife without strata, and the weights are those of one with."""
    count = len(replicates.scale)
    is_plain_scale = count > 2 and np.allclose(replicates.scale, (count - 1) / count, rtol=1e-3)
    if not is_plain_scale or not (replicates.weights[:, counted] == 0).any(axis=1).all():
        return
    if (strata := count - replicates.rank(counted) + 1) > 1:
        warn(
            f"scale is (R - 1) / R, as for a jackknife without strata, but the replicate weights seem to have {strata} "
            "strata. Then the standard errors are too large. Give each replicate (n - 1) / n, where n is the number of "
            "PSUs in its stratum.",
            DataWarning,
        )
