"""The design of a complex survey, as the user states it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _checks
from .._typing import Array, PerRow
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
        it: 1 / R for balanced repeated replication, (R - 1) / R for a jackknife. It is required with ``replicates``.
    df : float, optional
        The degrees of freedom. The default is PSUs less strata, or replicates less one.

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
                "replication, 1 / (R (1 - rho)^2) for Fay's, (R - 1) / R for a jackknife."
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
    """The replicate weights, which only the ``needed`` rows must have."""
    if survey.replicates is None:
        return None
    first = dict([next(iter(frames.items()))])
    values = np.array([row_numbers("replicates", name, first, needed) for name in survey.replicates])
    has_all = ~np.isnan(values).any(axis=0)
    values[:, ~has_all] = 0
    if (negative := (values < 0).any(axis=1)).any():
        name = list(survey.replicates)[int(np.argmax(negative))]
        raise ValueError(f"Replicate weights cannot be negative, but some of {name!r} are. Set those to zero.")
    if not 0.5 < np.median(values.sum(axis=1)) / weights[has_all].sum() < 2:
        raise ValueError(
            "The replicate weights do not add up to about the total of the weights. If they are multipliers, multiply "
            "them by the weights first."
        )
    scale = np.broadcast_to(np.asarray(survey.scale, float), len(values)).copy()
    return Replicates(values, scale, len(values) - 1 if survey.df is None else survey.df)
