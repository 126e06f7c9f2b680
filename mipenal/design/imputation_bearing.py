"""How the making of the imputations bears on one model of them."""

from collections.abc import Hashable, Iterable

from .._checks import listing
from ..data.history import History
from ..data.imputations import Imputations
from ..report.note import Note
from ..sample.counting import shared_draws_note
from .specification import Specification


def _imputed_sources(names: Iterable[Hashable], history: History) -> list[Hashable]:
    """The columns as the imputer knew them. One that was made after imputing gives way to what it was made from."""
    found: list[Hashable] = []
    for name in names:
        sources = [source for source in history[name].sources if source != name]
        found += [name] if history.is_as_imputed(name) else _imputed_sources(sources, history)
    return list(dict.fromkeys(found))


def shared_draw_notes(spec: Specification) -> list[str]:
    """What to say if a table was imputed while its rows still stood for several subjects."""
    if spec.counting is None or not (names := spec.counting.shared_draws):
        return []
    return [shared_draws_note(names, spec.named.frequency)]


def imputation_notes(data: Imputations, spec: Specification) -> list[str]:
    """What the imputer said of the model's columns, and what it should have known and did not."""
    if data.imputer is None:
        return shared_draw_notes(spec)
    imputer = data.imputer._core
    roles = spec.roles
    used = _imputed_sources([*roles.outcome, *roles.predictors], data.history)
    notes = [*shared_draw_notes(spec), *imputer.notes_on(used)]
    if not (filled := [name for name in used if name in imputer.methods]):
        return notes

    def add(lack: str, advice: str) -> None:
        text = f"The gaps of {listing(filled)} were filled without {lack} {advice}"
        notes.append(Note(text, f"The imputation of {{}} did not use {lack}", [filled]))

    if absent := [name for name in used if name in imputer.left_out]:
        text = f"The gaps of {listing(filled)} were filled without {listing(absent)}, which may bias this model."
        paper = "The imputation of {} did not use {}, which may bias the estimates."
        notes.append(Note(f"{text} Impute with keep={absent!r}.", paper, [filled, absent]))
    if spec.formula.survival is not None and not imputer.knows_survival(spec.formula):
        add(
            "this outcome's cumulative hazard, which may pull hazard ratios toward 1.",
            f"Impute with outcome={spec.formula.outcome.name!r}.",
        )
    if spec.sampling.stages is not None and not imputer.knows_any(_imputed_sources(roles.reserved, data.history)):
        add(
            "the survey's design, which may bias this model.",
            "Keep the weights and the strata among the columns that you impute.",
        )
    return notes


def leaks(data: Imputations, spec: Specification) -> dict[Hashable, float]:
    """By predictor, the degrees of freedom that its filled cells hide from a cross-validation. Zeros are left out."""
    if data.imputer is None:
        return {}
    history = data.history
    by_source = data.imputer._core.leaks(_imputed_sources(spec.roles.outcome, history))
    if not any(by_source.values()):
        return {}
    return {
        name: max((by_source.get(source, 0) for source in _imputed_sources([name], history)), default=0)
        for name in spec.roles.predictors
    }
