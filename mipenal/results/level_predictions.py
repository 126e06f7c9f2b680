"""Pooled predictions of a probability for each level of the outcome."""

import pandas as pd

from ..design.new_data import NewData
from ..fitting.fitted import evaluate
from ..fitting.level_fit import LevelFit, LevelLogOdds
from .pooled_core import PooledEstimates
from .prediction import Prediction


def level_probabilities(core: PooledEstimates, fit: LevelFit, rows: NewData) -> pd.DataFrame:
    """At the pooled parameters."""
    core.design_fits().require_paired(rows)
    predictors, _ = evaluate(fit.prediction(), rows)
    return fit.labelled(fit.probabilities(predictors.mean(axis=0)), rows.index)


def level_prediction(core: PooledEstimates, fit: LevelFit, rows: NewData) -> Prediction:
    """The same with the variance of their log odds, by Rubin's rules."""
    quantity = LevelLogOdds(fit)
    values, variances = core.design_fits().by_imputation(quantity, rows)
    # The mean log odds would not give probabilities that add up to one, so the intervals move to those that do.
    predictors, _ = evaluate(fit.prediction(), rows)
    values += quantity.of_predictors(predictors.mean(axis=0)) - values.mean(axis=0)
    pooled = core.pool(values.reshape(len(values), -1), variances.reshape(len(values), -1))
    return Prediction(pooled, quantity.scale, rows.index, _levels=fit.level_index)
