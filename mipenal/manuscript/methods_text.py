"""The statement of methods, from a fit's own settings."""

from collections.abc import Mapping

from ..design.description import Gaps
from ..design.design import Design
from ..fitting.fits import DesignFits
from ..imputation.account import Account
from ..report.term_rows import Labels, TermFacts, in_words, outline, read_labels
from ..report.wording import cite, counted, joined, percent, references_in
from ..results.pooled import PooledResults
from ..results.selection import SelectionResults
from ..selectors.double.double_results import DoubleSelectionResults

_MODELS = {
    "gaussian": "linear regression",
    "binomial": "logistic regression",
    "poisson": "Poisson regression",
    "cox": "Cox proportional hazards regression",
}
_METHODS = {
    "pmm": "predictive mean matching",
    "norm": "Bayesian linear regression",
    "logistic": "logistic regression",
    "multinomial": "multinomial logistic regression",
    "ordinal": "proportional odds regression",
}
_COVARIANCES = {
    "cluster": "Standard errors were robust to clustering, with {Clusters} clusters.",
    "jackknife": "Standard errors came from a jackknife that left out each of {Clusters} clusters in turn.",
    "survey": "Standard errors allowed for the survey's design by linearisation, with {PSUs} and {Design df} degrees "
    "of freedom.",
    "replicates": "Standard errors came from {Replicate weights} sets of replicate weights, with {Design df} degrees "
    "of freedom.",
}
_FOREIGN_SETTINGS = "[State the model's family and link, and any offset, weights, strata or robust standard errors.]"


def _sample(design: Design, labels: Mapping[str, str]) -> str:
    facts = design.facts
    unit = "Rows" if "Rows" in facts else "Subjects"

    def count(name: str) -> str:
        return f"on average {facts[name].removesuffix(' (mean)')}" if "(mean)" in facts[name] else facts[name]

    sentence = f"The analysis included {count(unit)} {'periods of follow-up' if unit == 'Rows' else 'subjects'}"
    if "Subset" in facts:
        sentence += f" (those with {in_words(facts['Subset'], labels, labels)})"
    return sentence + (f", with {count('Events')} events." if "Events" in facts else ".")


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
        rules = "; ".join(
            f"{labels.get(name, name)}, {in_words(text, account.columns, labels)}" for name, text in account.rules
        )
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


def _missing_data(design: Design, labels: Mapping[str, str], gaps: Gaps) -> list[str]:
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


def _term_labels(terms: list[TermFacts], labels: Mapping[str, str]) -> list[str]:
    rows = [row for row in outline(terms, labels, {}) if not row.nested]
    return [f"{row.label} (as a curve)" if row.kind == "curve" else row.label for row in rows]


def _model(design: Design, predictors: str, labels: Mapping[str, str]) -> list[str]:
    spec = design.spec
    name = spec.formula.outcome.name
    outcome = labels.get(name, name) + ("" if design.event in (None, "1", "True") else f" ({design.event})")
    details = []
    if design.is_survival:
        details.append(f"{getattr(design.family, 'ties').title()}'s method for ties")  # noqa: B009
    if spec.strata is not None:
        details.append(f"a baseline hazard for each of {design.facts['Strata']} strata")
    if spec.offset is not None:
        offset = "" if spec.offset_column is None else labels.get(str(spec.offset), str(spec.offset))
        details.append(f"{'the logarithm of ' * spec.is_exposure}{offset} as an offset" if offset else "an offset")
    if spec.sampling.weights is not None:
        details.append("weights that differed between imputations" if spec.sampling.weights_vary else "weights")
    sentence = f"The outcome, {outcome}, was modelled by {_MODELS[design.family.name]} on {predictors}"
    return [sentence + (f", with {joined(details)}." if details else ".")]


def _covariance(kind: str, design: Design) -> list[str]:
    if kind.startswith("HC"):
        return [f"Standard errors were robust ({kind})."]
    facts = design.facts
    if "PSUs" in facts:
        facts = facts | {"PSUs": facts["PSUs"].replace(" ", " primary sampling units ", 1)}
    return [_COVARIANCES[kind].format_map(facts)] if kind in _COVARIANCES else []


def _pooling(m: int, df_method: str | None, has_joint_tests: bool) -> list[str]:
    if m == 1:
        return []
    sentence = f"Estimates were pooled by Rubin's rules {cite('rubin')}"
    if df_method == "Barnard-Rubin":
        sentence += f", with small-sample degrees of freedom {cite('barnard')}"
    joint = f"Terms with several coefficients were tested by pooled Wald tests {cite('d1')}."
    return [f"{sentence}."] + [joint] * has_joint_tests


def _pooled_inference(res: PooledResults) -> list[str]:
    source = res._core.source
    sentences = _covariance(source.covariance.kind, source.design) if isinstance(source, DesignFits) else []
    has_joint_tests = any(len(positions) > 1 for positions in source.terms().values())
    return sentences + _pooling(res.m, res._core.inference_facts().get("Degrees of freedom"), has_joint_tests)


def _of_pooled(res: PooledResults, given: Labels) -> list[str]:
    source = res._core.source
    labels = read_labels(given, source.labels)
    predictors = joined(_term_labels(source.term_facts(), labels)) or "a constant"
    if not isinstance(source, DesignFits):
        model = source.facts().get("Model")
        outcome = source.facts().get("Outcome")
        modelled = f"with {predictors}" if outcome is None else f"of {labels.get(outcome, outcome)} on {predictors}"
        fitted = f"A model {modelled}" + (f" (statsmodels' {model})" if model else "")
        opening = f"{fitted} was fitted to each of {counted(res.m, 'imputation')}. [State how these were made.]"
        return [opening, _FOREIGN_SETTINGS, *_pooled_inference(res)]
    design = source.design
    sentences = [
        _sample(design, labels),
        *_missing_data(design, labels, design.gaps),
        *_model(design, predictors, labels),
    ]
    if source.follows_selection:
        sentences.append(
            "The same data chose these terms, which the confidence intervals and p-values ignore. [State how: the "
            "selector's own methods_text() does.]"
        )
    return sentences + _pooled_inference(res)


def imputes_for_itself(res: SelectionResults) -> bool:
    return res.model._core.design.m == 1 and (res.m > 1 or res.model._core.design.gaps.subjects > 0)


def describe_selection(res: SelectionResults) -> list[str]:
    sentences = res._core.record.sentences(res.m > 1, imputes_for_itself(res))
    design = res._core.design
    if (design.penalty_factor[~design.kept] != 1).any():
        sentences.append("Some terms had penalty factors of their own. [State them.]")
    return sentences


def _of_selection(res: SelectionResults, given: Labels) -> list[str]:
    design = res._core.design
    first_design = res.model._core.design
    labels = read_labels(given, first_design.labels | design.labels)
    candidates = counted(len(design.term_names[design.candidates]), "candidate term")
    if kept := _term_labels(design.term_facts(design.kept.nonzero()[0]), labels):
        candidates += f" ({joined(kept)} always in the model)"
    missing = _missing_data(design, labels, first_design.gaps)
    selection = [*_model(design, candidates, labels), *describe_selection(res)]
    sentences = [_sample(design, labels), *missing, *selection]
    if imputes_for_itself(res) and res._core.record.imputes_after_selecting and missing[1:]:
        sentences = [
            _sample(design, labels),
            missing[0],
            *selection,
            "The final model was imputed as follows.",
            *missing[1:],
        ]

    if isinstance(res, DoubleSelectionResults):
        has_joint_tests = bool((design.widths[res._core.tested_terms] > 1).any())
        return (
            sentences
            + _covariance(res._core.record.covariance, design)
            + _pooling(res.m, "Barnard-Rubin", has_joint_tests)
        )
    sentences.append(f"The final model had {counted(len(res.selected), 'term')}.")
    if isinstance(refit := res._core.refit_or_reason, str):
        return [*sentences, "It could not be refitted without a penalty, so its estimates have no standard errors."]
    fitted = "refitted without a penalty" if res._core.estimate_label else "fitted"
    sentences += [f"It was {fitted} {'in each imputation' if res.m > 1 else 'to the data'}.", *_pooled_inference(refit)]
    return [*sentences, "Its confidence intervals and p-values ignore the selection, and are descriptive only."]


def methods_text(res: object, labels: Labels) -> str:
    if isinstance(res, SelectionResults):
        sentences = _of_selection(res, labels)
    else:
        assert isinstance(res, PooledResults)
        sentences = _of_pooled(res, labels)
    if not res.converged:
        sentences.append("[The fit did not converge: see its summary().]")
    version = f"version {res._core.version}" if res._core.version else "[state the version that made the stored fit]"
    text = " ".join([*sentences, f"The analysis used the Python package mipenal, {version}."])
    references = references_in(text)
    return "\n".join([text, "", "References", *references]) if references else text
