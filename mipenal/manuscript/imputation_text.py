"""Sentences on the missing values and their imputation."""

from collections.abc import Mapping

from ..design.design import Design
from ..design.missingness import Gaps
from ..imputation.account import Account
from ..report.wording import cite, counted, joined, percent

_METHODS = {
    "pmm": "predictive mean matching",
    "norm": "Bayesian linear regression",
    "logistic": "logistic regression",
    "multinomial": "multinomial logistic regression",
    "ordinal": "proportional odds regression",
}


def _gaps(gaps: Gaps, labels: Mapping[str, str]) -> str:
    unsure = joined([labels.get(name, name) for name in gaps.unsure])
    check = f" [Check this for {unsure}, computed after imputing: its gaps are only estimated.]" if unsure else ""
    if not gaps.by_column:
        return f"None of the model's variables had missing values.{check}"
    ranked = sorted(gaps.by_column.items(), key=lambda pair: -pair[1])
    listed = joined([f"{labels.get(name, name)} ({percent(share)})" for name, share in ranked])
    share = percent(gaps.subjects) if gaps.are_known or unsure else f"at least {percent(gaps.subjects)}"
    return f"Of these, {share} lacked one or more of the model's variables: {listed}.{check}"


def _imputation(account: Account, m: int, labels: Mapping[str, str]) -> list[str]:
    def named(names: list[str] | tuple[str, ...]) -> str:
        return joined([labels.get(name, name) for name in names])

    assumption = "missing at random" + ", but for the shifts below" * account.is_shifted
    sentences = [
        f"Values were taken to be {assumption}, and {counted(m, 'imputation')} made by chained equations "
        f"{cite('chained')}, with {counted(account.sweeps, 'iteration')}."
    ]
    took_part = joined([labels.get(name, name) for name in account.columns])
    sentences.append(f"The imputation model had {counted(len(account.columns), 'variable')}: {took_part}.")
    by_method = {text: [name for name, own in account.methods.items() if own == key] for key, text in _METHODS.items()}
    if used := [f"{text} for {named(names)}" for text, names in by_method.items() if names]:
        sentences.append(f"It used {'; '.join(used)}.")
    if compatible := [name for name, own in account.methods.items() if own == "compatible"]:
        sentences.append(f"Values of {named(compatible)} were drawn to be {account.analysis} {cite('compatible')}.")
    if account.rules:
        rules = "; ".join(f"{labels.get(name, name)}, {text}" for name, text in account.rules)
        sentences.append(f"Each imputation followed these rules: {rules}.")
    return sentences


def _outcome_in(account: Account, design: Design, labels: Mapping[str, str]) -> list[str]:
    outcome = set(map(str, design.spec.formula.outcome.columns))
    if account.other_survival is not None and not outcome.isdisjoint(account.outcome):
        other = labels.get(account.other_survival, account.other_survival)
        return [f"The imputations were made for the outcome {other}, not for that of this model."]
    if not outcome <= set(account.columns):
        return ["The outcome was not in the imputation model."]
    sentences = ["The outcome was in the imputation model."]
    if account.is_survival and outcome == set(account.outcome) and "compatible" not in account.methods.values():
        sentences = [f"The outcome entered through the event and the Nelson–Aalen cumulative hazard {cite('hazard')}."]
    if lacking := [labels.get(name, name) for name in account.without_outcome]:
        sentences.append(f"It did not predict {joined(lacking)}.")
    return sentences


def missing_data_sentences(design: Design, labels: Mapping[str, str], gaps: Gaps) -> list[str]:
    """``gaps`` are those of all candidates, which a selector that imputes for itself may not all have filled."""
    sentences = [_gaps(gaps, labels)]
    if not gaps.by_column:
        return sentences
    if (account := design.gaps.account) is not None and account.methods:
        sentences += _imputation(account, design.m, labels)
        sentences += _outcome_in(account, design, labels)
    elif design.m > 1 and account is None:
        sentences.append(f"They were analysed in {design.m} imputations. [State how these were made.]")
    return sentences
