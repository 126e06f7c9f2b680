"""Which kind of `Fit` belongs to which kind of outcome. A model that predicts in a new way adds its line here."""

from ..design.design import Design
from .cox.cox_fit import CoxFit
from .fitted import Fit
from .multinomial_fit import MultinomialFit
from .ordinal_fit import OrdinalFit

FIT_CLASSES: dict[str, type[Fit]] = {"survival": CoxFit, "ordinal": OrdinalFit, "multinomial": MultinomialFit}


def fit_class(design: Design) -> type[Fit]:
    return FIT_CLASSES.get(design.family.outcome.name, Fit)
