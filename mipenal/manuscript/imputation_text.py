"""Sentences on the missing values and their imputation."""

from collections.abc import Mapping

from ..design.design import Design
from ..design.missingness import Gaps
from ..formula.coefficient_names import interaction_parts
from ..imputation.account import Account, Compatible, Units
from ..report.code_words import column_list, in_words
from ..report.headings import subset_words
from ..report.record import Code, Record
from ..report.wording import cite, counted, joined, percent


def _model_gaps(gaps: Gaps, record: Record, labels: Mapping[str, str]) -> str:
    if not gaps.by_column:
        lack = "had missing values" if gaps.are_known else "differed between the imputations"
        return f"None of the model's variables {lack}."
    ranked = sorted(gaps.by_column.items(), key=lambda pair: -pair[1])
    listed = joined([f"{labels.get(name, name)} ({percent(share)})" for name, share in ranked])
    share = percent(gaps.subjects) if gaps.are_known else f"at least {percent(gaps.subjects)}"
    return f"Of the {record.counts.unit}s, {share} lacked one or more of the model's variables: {listed}."


def gap_sentences(gaps: Gaps, record: Record, labels: Mapping[str, str]) -> list[str]:
    """Who lacked what. Weights and the columns of a subset are no variables of the model, and are told apart."""
    sentences = [_model_gaps(gaps, record, labels)]
    if gaps.by_column and record.counts.has_repeated_rows:
        sentences.append("For a variable that changed within subjects, one row without it was enough.")
    if gaps.unsure:
        unsure = column_list(gaps.unsure, labels)
        sentences.append(f"[Check this for {unsure}, computed after imputing: its gaps are only estimated.]")
    subset = () if record.subset is None else record.subset.columns
    if deciding := tuple(name for name in subset if name in gaps.in_sampling or name in gaps.by_column):
        sentences.append(f"Inclusion was decided on observed or imputed values of {column_list(deciding, labels)}.")
    if shares := [f"{labels.get(name, name)} ({percent(share)})" for name, share in gaps.in_subset.items()]:
        some = "Some" if gaps.are_known else "At least some"
        sentences.append(f"{some} of the included {record.counts.unit}s had an imputed value of {joined(shares)}.")
    if record.weights_vary:
        sentences.append("The weights rested on imputed values.")
    return sentences


def _methods(account: Account, m: int, labels: Mapping[str, str]) -> list[str]:
    departures = ["shifts"] if account.shifts else []
    if any(is_censored for *_, is_censored in account.bounds.values()):
        departures.append("censored values")
    assumption = "missing at random" + (f", but for the {joined(departures)} below" if departures else "")
    sentences = [
        f"Values were taken to be {assumption}, and {counted(m, 'imputation')} made by chained equations "
        f"{cite('chained')}, with {counted(account.sweeps, 'iteration')}.",
        f"The imputation model had {counted(len(account.columns), 'variable')}: "
        f"{column_list(account.columns, labels)}.",
    ]
    weighed = () if account.compatible is None else account.compatible.columns
    by_method: dict[str, list[str]] = {}
    for name, method in account.methods.items():
        if name not in weighed:
            by_method.setdefault(method, []).append(name)
    if used := [f"{method} for {column_list(tuple(names), labels)}" for method, names in by_method.items()]:
        sentences.append(f"It used {'; '.join(used)}.")
    return sentences


def _compatible(model: Compatible, columns: tuple[str, ...], labels: Mapping[str, str]) -> str:
    def variable(text: str) -> str:
        return in_words(Code(text, tuple(name for name in columns if name in text)), labels)

    drawn = f"Values of {column_list(model.columns, labels)} were drawn"
    terms = joined([labels.get(term) or " × ".join(map(variable, interaction_parts(term))) for term in model.terms])
    kind = f"{'an' if model.model[0] in 'aeiou' else 'a'} {model.model}"
    if model.covers_analysis:
        return f"{drawn} to be compatible with {kind} of the outcome on {terms} {cite('compatible')}."
    stated = f"{kind} for {column_list(model.outcome.columns, labels)} on {terms}"
    return f"{drawn} under {stated} {cite('compatible')}, which is not the model of this analysis."


def _bounds(low: float | str | None, high: float | str | None, labels: Mapping[str, str]) -> str | None:
    lower, upper = (
        end if end is None else labels.get(end, end) if isinstance(end, str) else f"{end:g}" for end in (low, high)
    )
    if lower is not None and upper is not None:
        return f"between {lower} and {upper}"
    return f"at least {lower}" if lower is not None else None if upper is None else f"at most {upper}"


def _rules(account: Account, labels: Mapping[str, str]) -> list[str]:
    def named(column: str) -> str:
        return labels.get(column, column)

    sentences = []
    if derived := [f"{named(name)} as {in_words(code, labels)}" for name, code in account.derived.items()]:
        sentences.append(f"Each imputation computed {joined(derived)}.")
    for name, (condition, otherwise) in account.only_if.items():
        value = "left blank" if otherwise is None else f"set to {labels.get(f'{name}[{otherwise}]', otherwise)}"
        asked = f"those with {subset_words(condition, labels)}"
        sentences.append(f"Values of {named(name)} were imputed only for {asked}, and otherwise {value}.")
    for name, (low, high, is_censored) in account.bounds.items():
        if (bounds := _bounds(low, high, labels)) is not None:
            kind = "were taken to be censored, and were" if is_censored else "were"
            sentences.append(f"Imputed values of {named(name)} {kind} {bounds}.")
    for name, (amount, level) in account.shifts.items():
        what = f"Imputed values of {named(name)}"
        if level is not None:
            what = f"The log odds of imputing {named(name)} as {labels.get(f'{name}[{level}]', level)}"
        limit = ", as far as the bounds allowed" if name in account.bounds else ""
        sentences.append(f"{what} were shifted by {amount:+g}{limit}.")
    if account.shifts and account.shifts_came_last:
        sentences.append(
            "The shifting followed the last iteration, so no other variable was drawn given shifted values."
        )
    return sentences


def _units(units: Units | None, noun: str, labels: Mapping[str, str]) -> list[str]:
    if units is None:
        return []
    sentences = []
    if units.has_intercepts:
        sentences.append(f"The imputation had a random intercept for each of {counted(units.count, noun)}.")
    if units.shared:
        sentences.append(f"Each {noun} had one value of {column_list(units.shared, labels)}.")
    return sentences


def _outcome(account: Account, labels: Mapping[str, str]) -> list[str]:
    """Nothing is said where a function made the outcome after imputing, since then nothing is known."""
    if not account.has_outcome:
        return [] if account.has_outcome is None else ["The outcome was not in the imputation model."]
    if account.other_survival is not None:
        return ["The imputations were made for another time to an event, not for that of this model."]
    sentences = ["The outcome was in the imputation model."]
    if account.via_hazard:
        sentences = [f"The outcome entered through the event and the Nelson–Aalen cumulative hazard {cite('hazard')}."]
    if account.without_outcome:
        sentences.append(f"It did not predict {column_list(account.without_outcome, labels)}.")
    return sentences


def imputation_sentences(design: Design, labels: Mapping[str, str]) -> list[str]:
    """How the cells that the fit rests on were filled; nothing if there are none."""
    gaps, m = design.gaps, design.m
    if not (gaps.has_any or design.record.weights_vary):
        return []
    once = ["The standard errors ignore the uncertainty of a single imputation."] if m == 1 else []
    if (account := gaps.account) is None and m == 1:
        return ["The missing values were imputed once. [State how.]", *once]
    if account is None:
        return [f"The data were analysed in {m} imputations. [State how these were made.]"]
    sentences = _methods(account, m, labels) if account.methods else []
    if (model := account.compatible) is not None and model.columns:
        sentences.append(_compatible(model, (*account.columns, *account.derived), labels))
    sentences += _units(account.groups, "cluster", labels) + _units(account.subject, "subject", labels)
    sentences += _rules(account, labels)
    return [*sentences, *_outcome(account, labels), *once] if account.methods else sentences
