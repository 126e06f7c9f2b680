"""Pooled results of our own fits."""

from .. import _checks
from ..fitting.cox.cox_fit import CoxFit
from ..fitting.fits import DesignFits
from ..fitting.fitted import Fit
from .pooled import PooledResults
from .pooled_core import DF_METHODS, PooledEstimates
from .pooled_survival import PooledCoxResults

# A kind of fit whose results have methods of their own adds its line here.
RESULTS_CLASSES: dict[type[Fit], type[PooledResults]] = {CoxFit: PooledCoxResults}


def pooled_estimates(fits: DesignFits, df_method: str = "barnard-rubin") -> PooledEstimates:
    df_method = _checks.choice("df_method", df_method, DF_METHODS)
    return PooledEstimates(*fits.in_units(), fits.names, fits.df_complete, df_method, fits)


def pool_fits(fits: DesignFits, df_method: str = "barnard-rubin") -> PooledResults:
    """The results that suit the kind of fit."""
    return RESULTS_CLASSES.get(type(fits.fit), PooledResults)(pooled_estimates(fits, df_method))
