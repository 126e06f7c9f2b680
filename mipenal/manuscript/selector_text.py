"""What each selector did, in words, from the options of its fit."""

from typing import Any

import numpy as np

from ..report.wording import cite, counted
from ..results.selection import SelectionResults
from ..selectors.abslope import ABSLOPEOptions
from ..selectors.double.double_selection import DoubleOptions
from ..selectors.penalised.grouped import GroupedLasso
from ..selectors.penalised.penalised_options import PenalisedOptions
from ..selectors.penalised.stacked_slope import StackedSLOPE
from ..selectors.resampled.bootstrap import BootstrapOptions
from ..selectors.resampled.mirl import MIRLOptions
from ..selectors.resampled.separate import SeparateOptions
from ..selectors.stepwise.mi_stepwise import StepwiseOptions
from ..selectors.stepwise.mig import MiGOptions

_TESTS = {"D1": "pooled Wald tests (D1)", "D2": "combined Wald statistics (D2)", "D3": "pooled likelihood ratios (D3)"}


def imputes_for_itself(res: SelectionResults) -> bool:
    return res.model.design.m == 1 and (res.m > 1 or res.model.design.gaps.subjects > 0)


def _cross_validation(fact: str, rule: str) -> str:
    """``fact`` is the summary's, which starts with the number of folds that were used."""
    folds = fact.partition("-")[0]
    choice = "the one-standard-error rule" if rule == "1se" else "the least deviance"
    return f"{folds}-fold cross-validation with {choice}"


def _penalised(res: Any, options: PenalisedOptions) -> list[str]:
    is_stacked = res.m > 1
    if isinstance(res.model, StackedSLOPE):
        sequence = "a given sequence" if options.lambdas is not None else f"the sequence for q = {options.fdr:g}"
        method = f"SLOPE {cite('slope')} with {sequence}" + " on the stacked imputations" * is_stacked
    else:
        penalty = {1: "lasso", 0: "ridge penalty"}.get(res.L1_wt, f"elastic net with an L1 share of {res.L1_wt:g}")
        method = f"the {'adaptive ' * options.adaptive}{penalty}"
        if isinstance(res.model, GroupedLasso) and is_stacked:
            method += f", grouped so that a term was kept or dropped in all imputations together {cite('chen', 'du')}"
        elif is_stacked:
            method += f" on the stacked imputations {cite('du')}"
    sentences = [f"Terms were selected by {method}."]
    if options.adaptive:
        sentences.append(f"The adaptive weights {cite('adaptive')} came from a first fit, with exponent {res.gamma:g}.")
    if options.downweight_missing:
        sentences.append("In that fit, subjects were weighted by their share of observed predictors.")

    tuned = res.facts["Tuning"]
    penalty = f"The penalty (alpha = {res.alpha:.3g})"
    if len(options.mixes) > 1:
        penalty = f"The L1 share and the penalty (alpha = {res.alpha:.3g})"
    verb = "were" if len(options.mixes) > 1 else "was"
    if tuned.startswith("none"):
        return [*sentences, f"{penalty} was fixed."]
    how = f"the {tuned}" if tuned in ("BIC", "AIC") else _cross_validation(tuned, options.tune)
    if options.alpha is not None:
        return [*sentences, f"The penalty was fixed at alpha = {res.alpha:.3g}, and the L1 share chosen by {how}."]
    together = ", in which all imputations of a subject shared a fold" if is_stacked and "fold" in how else ""
    return [*sentences, f"{penalty} {verb} chosen by {how}{together}."]


def _stepwise(res: Any, options: StepwiseOptions) -> list[str]:
    limits = {"enter": options.p_enter, "remove": options.p_remove}
    used = " and ".join(f"{value:g} to {name}" for name, value in limits.items() if f"p to {name}" in res.facts)
    direction = {"both": "stepwise selection", "forward": "forward selection", "backward": "backward elimination"}
    tests = f" on {_TESTS[options.test]} {cite('chen')}" if res.m > 1 else ""
    return [f"Terms were selected by {direction[options.direction]}{tests}, with a p-value of {used}."]


def _greedy(res: Any, options: MiGOptions) -> list[str]:
    rule = {"vote": "a vote of the imputations", "average": "the mean gradient", "pooled": "the pooled gradient"}
    sentence = (
        f"Terms were selected by greedy forward selection {cite('mig')}, in which {rule[options.rule]} chose each "
        f"candidate, and a p-value of {options.p_enter:g} admitted it."
    )
    return [sentence] + ["Each step imputed only the variables of its model."] * imputes_for_itself(res)


def _each_lasso(res: Any, rule: str) -> str:
    return f"Each lasso was tuned by {_cross_validation(res.facts['Each lasso'], rule)}."


def _share(threshold: float) -> str:
    return f"at least {100 * threshold:.3g}%" if threshold else "any"


def _separate(res: Any, options: SeparateOptions) -> list[str]:
    vote = f"A lasso was fitted to each imputation, and terms that {_share(res.threshold)} of them chose were selected"
    return [f"{vote} {cite('vote')}.", _each_lasso(res, options.tune)]


def _bootstrap(res: Any, options: BootstrapOptions) -> list[str]:
    lasso = "A lasso" if options.weakness == 1 else f"A randomised lasso (weakness {options.weakness:g})"
    filled = ", each imputed once" if imputes_for_itself(res) else ", taken from the imputations in turn" * (res.m > 1)
    sentence = (
        f"{lasso} was fitted to {counted(options.bootstraps, 'bootstrap sample')}{filled}, and terms that "
        f"{_share(res.threshold)} of them chose were selected {cite('bootstrap')}."
    )
    return [sentence, _each_lasso(res, options.tune)]


def _mirl(res: Any, options: MIRLOptions) -> list[str]:
    threshold = f"a threshold of {res.threshold:g} for the selection frequency"
    if not res.threshold:
        threshold = "a threshold of 1/n for the standardised estimates"
    sentence = (
        f"Terms were selected by the multiple imputation random lasso {cite('mirl')}, with "
        f"{counted(options.bootstraps, 'bootstrap sample')} of each imputation and {threshold}"
    )
    return [
        sentence + ", chosen by cross-validation" * (options.threshold is None) + ".",
        _each_lasso(res, options.tune),
    ]


def _abslope(res: Any, options: ABSLOPEOptions) -> list[str]:
    sentence = (
        f"Terms were selected by adaptive Bayesian SLOPE {cite('abslope')}, with the {options.method.upper()} "
        f"algorithm and a target false discovery rate of {options.fdr:g}."
    )
    own = "It worked on the incomplete table, and took the predictors to be jointly normal."
    return [sentence] + [own] * bool(res.model.design.gaps.subjects)


def _double(res: Any, options: DoubleOptions) -> list[str]:
    stacked = " on the stacked imputations" * (res.m > 1)
    sentences = [
        f"The effect of {counted(len(res.controls), 'term')} was estimated by double selection {cite('double')}: each "
        f"was adjusted for the terms that lassos{stacked} chose as predictors of the outcome or of that term.",
        f"The outcome's lasso was tuned by {_cross_validation(res.facts['Outcome lasso'], '1se')}.",
    ]
    if options.terms is None:
        sentences.append(f"Terms were selected at a false discovery rate of {options.fdr:g} (Benjamini–Hochberg).")
    return sentences


_DESCRIBERS: dict[type, Any] = {
    PenalisedOptions: _penalised,
    StepwiseOptions: _stepwise,
    MiGOptions: _greedy,
    SeparateOptions: _separate,
    BootstrapOptions: _bootstrap,
    MIRLOptions: _mirl,
    ABSLOPEOptions: _abslope,
    DoubleOptions: _double,
}


def describe_selection(res: SelectionResults) -> list[str]:
    describe = _DESCRIBERS.get(type(res.options))
    sentences = describe(res, res.options) if describe else [f"Terms were selected by: {res.title}."]
    design = res.design
    if np.any(design.penalty_factor[~design.kept] != 1):
        sentences.append("Some terms had penalty factors of their own. [State them.]")
    return sentences
