"""Sentences on the missing values and their imputation."""

from collections.abc import Mapping

from ..design.design import Design
from ..design.missingness import Gaps
from ..imputation.account import Account
from ..report.wording import cite, counted, joined, percent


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

    assumption = "missing at random" + ", but for the shifts below" * bool(account.shifts)
    sentences = [
        f"Values were taken to be {assumption}, and {counted(m, 'imputation')} made by chained equations "
        f"{cite('chained')}, with {counted(account.sweeps, 'iteration')}."
    ]
    took_part = joined([labels.get(name, name) for name in account.columns])
    sentences.append(f"The imputation model had {counted(len(account.columns), 'variable')}: {took_part}.")
    weighed = () if account.compatible is None else account.compatible.columns
    by_method: dict[str, list[str]] = {}
    for name, words in account.methods.items():
        if name not in weighed:
            by_method.setdefault(words, []).append(name)
    if used := [f"{words} for {named(names)}" for words, names in by_method.items()]:
        sentences.append(f"It used {'; '.join(used)}.")
    if weighed and (model := account.compatible) is not None:
        stated = f"a {model.model} on {joined(list(model.terms))}"
        sentences.append(f"Values of {named(weighed)} were drawn to be compatible with {stated} {cite('compatible')}.")
    rules = [(name, f"derived as {code.text}") for name, code in account.derived.items()]
    rules += [(name, f"only if {code.text}") for name, (code, _) in account.only_if.items()]
    rules += [(name, "bounded") for name in account.bounds]
    rules += [(name, f"shifted by {amount:+g}") for name, (amount, _) in account.shifts.items()]
    if rules:
        listed = "; ".join(f"{labels.get(name, name)}, {text}" for name, text in rules)
        sentences.append(f"Each imputation followed these rules: {listed}.")
    return sentences


def _outcome_in(account: Account, design: Design, labels: Mapping[str, str]) -> list[str]:
    if (other := account.other_survival) is not None and account.has_outcome:
        outcome = labels.get(other.text, other.text)
        return [f"The imputations were made for the outcome {outcome}, not for that of this model."]
    if not account.has_outcome:
        return [] if account.has_outcome is None else ["The outcome was not in the imputation model."]
    sentences = ["The outcome was in the imputation model."]
    if account.via_hazard and account.compatible is None:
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
