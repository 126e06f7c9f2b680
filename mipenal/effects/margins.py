"""Average marginal effects, and standardised means and risks."""

from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .. import _checks
from .._parallel import threads
from ..design.description import repeated_quantiles
from ..design.model_rows import ModelRows
from ..families.outcomes import Outcome
from ..pooling import rubin
from ..report.headings import paper_heading
from ..report.journal import AFTER_SELECTION
from ..report.note import Note, for_paper
from ..report.term_rows import namer
from ..results.pooled_core import PooledEstimates
from .averages import Average, Averages, differences
from .counterfactuals import Counterfactual, independent_variables
from .margin_results import Margins, MarginsCore, MarginWords
from .slopes import Slopes

ByLevel: TypeAlias = list[Average]  # one for each level of the outcome, or else one alone

FEW_VALUES = 10
NOT_OURS = (
    "Margins need a model from PooledGLM or PooledCox. If each variable is one column of your statsmodels fits, pool "
    "their get_margeff(): "
    "pool(params=[e.summary_frame()['dy/dx'] for e in effects], cov=[e.margeff_cov for e in effects])."
)
_RISK_OF_ANY = (
    "Events recur, so the risk is that of at least one, if an event does not change the rate of the next. It is too "
    "high where events cluster in some subjects."
)
RECURRENT = Note(f"{_RISK_OF_ANY} For the risk of a first event, give the event's number as strata=.", _RISK_OF_ANY)


class _Pooler:
    """Gathers averages, imputation by imputation, and makes `Margins` of them."""

    def __init__(self, core: PooledEstimates, horizon: float | None) -> None:
        self.core = core
        self.fits = core.design_fits(NOT_OURS)
        self.design = self.fits.design
        self.averages = Averages(self.fits.fit, horizon)
        self.risk_cautions = self.fits.fit.question_risks()
        self.levels = self.design.family.levels  # of the outcome; most types have none
        # By the number of such a level and a key: each imputation's value and variance.
        self.estimates: dict[tuple[int, Hashable], list[tuple[float, float]]] = {}

    @property
    def outcome(self) -> Outcome:
        """The type of outcome, which names its mean."""
        design = self.design
        return design.family.outcome.when_averaged(design.stack.response, design.spec.offset is not None)

    def variable(self, name: Hashable) -> Counterfactual:
        return Counterfactual(self.design, self.fits.term_numbers, name)

    def at_values(self, d: int, rows: ModelRows, variable: Counterfactual, values: list[Any]) -> list[ByLevel]:
        if d == 0:
            for value in values:
                variable.require_rowwise(value)
        frame = variable.frames[d]
        return [self.averages.of(d, variable.rows_at(frame, rows, value)) for value in values]

    def add(self, d: int, found: dict[Any, ByLevel]) -> None:
        if averages := {(k, key): average for key in found for k, average in enumerate(found[key])}:
            variances = self.averages.variances(d, list(averages.values()))
            for (key, average), variance in zip(averages.items(), variances):
                self.estimates.setdefault(key, []).append((average.value, variance))

    def pooled(self, keys: Iterable[Hashable]) -> rubin.Pooled:
        """All keys for the outcome's first level, then all for its second."""
        levels = range(len(self.levels) or 1)
        values, variances = np.array([self.estimates[key] for key in product(levels, keys)]).T
        return self.core.pool(values, variances)

    def names(self, names: list[Hashable]) -> list[Hashable]:
        """Those of the `pooled` rows."""
        return [f"[{level}] {name}" for level in self.levels for name in names] if self.levels else names

    def _level_headings(self) -> tuple[str, ...]:
        name = self.design.spec.formula.outcome.name
        labels = self.design.labels
        return tuple(f"{labels.get(name, 'Outcome')}: {labels.get(f'{name}[{level}]', level)}" for level in self.levels)

    def words(self, title: str, quantity: str, notes: list[str], labels: list[str], subject: str = "") -> MarginWords:
        record = self.fits.record
        column_labels = {str(name): label for name, label in self.design.labels.items()}
        horizon = {} if self.averages.horizon is None else {"Horizon": f"{self.averages.horizon:g}"}
        caveats = [AFTER_SELECTION] if record.follows_selection else []
        footnotes = for_paper([*notes, *caveats], namer(self.fits.term_facts(), column_labels))
        return MarginWords(
            title=title,
            quantity=quantity,
            labels=labels,
            heading=self.fits.facts() | horizon,
            notes=notes,
            paper_heading=paper_heading(record, column_labels) | horizon,
            footnotes=footnotes,
            level_headings=self._level_headings(),
            subject=subject,
        )

    def notes(self, variables: Iterable[Counterfactual]) -> list[str]:
        sample = self.design.sample
        units = f"{sample.noun}s"
        if self.averages.is_design_based:
            notes = [Note(f"Each is a mean over the survey's population, and allows for the sampling of its {units}.")]
        else:
            notes = [Note(f"Each is an average over the fit's {units}, whose other columns are taken as fixed.")]
        if sample.has_repeats and sample.has_periods:
            notes.append(Note("Each subject counts once, with the values of the first period."))
        elif sample.has_repeats and sample.has_exposure:
            notes.append(Note("Each subject counts once, with the total of their rows."))
        elif sample.has_repeats:
            notes.append(Note("Each subject counts once, as the mean of their rows."))
        if sample.has_recurrences:
            notes.append(RECURRENT)
        for variable in variables:
            notes += _notes_on_followers(variable)
        return [*notes, *self.risk_cautions, *self.fits.notes]


def _notes_on_followers(variable: Counterfactual) -> list[Note]:
    notes = []
    if followers := variable.followers:
        text = f"By the rules of the data, {_checks.listing(followers)} follows {variable.name!r}."
        notes.append(
            Note(text, "The values of {} were changed together with those of {}.", [followers, [variable.name]])
        )
    if skipped := [name for name in followers if variable.history[name].condition is not None]:
        wording = "Subjects who were not asked {} keep the value for that."
        notes.append(Note(wording.format(_checks.listing(skipped)), wording, [skipped]))
    return notes


def _no_slope(variable: Counterfactual) -> Note:
    return Note(
        f"The model has steps in {variable.name!r} or rises vertically, as a root does at zero, and so has no mean "
        "slope. Compare values with marginal_means().",
        "No mean slope is given for {}, in which the model has steps or rises vertically.",
        [[variable.name]],
    )


def _two_values(variable: Counterfactual) -> Note:
    name = variable.name
    return Note(
        f"{name!r} has two values, but counts as a number. For their difference, write C({name}).",
        "The effect of {} is a slope, not the difference between its two values.",
        [[name]],
    )


class _LevelEffects:
    """Each level of a factor against its reference."""

    exists = True

    def __init__(self, variable: Counterfactual) -> None:
        self.variable = variable
        self.levels = variable.levels()
        reference, *others = map(variable.level_label, self.levels)
        self.names: list[Hashable] = [f"{variable.name}[T.{level}]" for level in self.levels[1:]]
        self.labels = [f"{variable.label}: {level} against {reference}" for level in others]

    def averages(self, pooler: _Pooler, d: int, rows: ModelRows) -> list[ByLevel]:
        reference, *others = pooler.at_values(d, rows, self.variable, self.levels)
        return [differences(averages, reference) for averages in others]


class _SlopeEffect:
    """The mean slope of a number."""

    def __init__(self, variable: Counterfactual) -> None:
        self.variable = variable
        self.slopes = Slopes(variable)
        self.exists = self.slopes.exist()
        self.names = [variable.name]
        self.labels = [variable.label]

    def averages(self, pooler: _Pooler, d: int, rows: ModelRows) -> list[ByLevel]:
        slopes = self.slopes.of(d) if self.exists else None
        self.exists = slopes is not None
        return [] if slopes is None else [pooler.averages.slope(d, rows, self.variable, slopes)]


def marginal_effects(core: PooledEstimates, variables: Iterable[Hashable] | None, horizon: float | None) -> Margins:
    with threads(1):
        pooler = _Pooler(core, horizon)
        wanted = independent_variables(pooler.design, pooler.fits.term_numbers)
        if variables is not None:
            wanted = [variables] if isinstance(variables, str) else list(dict.fromkeys(variables))
        chosen = [pooler.variable(name) for name in wanted]
        effects = [_LevelEffects(variable) if variable.is_factor else _SlopeEffect(variable) for variable in chosen]
        for d in range(core.m):
            rows = pooler.averages.fitted_rows(d)
            found: dict[Hashable, ByLevel] = {}
            for effect in effects:
                found.update(zip(effect.names, effect.averages(pooler, d, rows)))
            pooler.add(d, found)

    notes: list[str] = [_no_slope(effect.variable) for effect in effects if not effect.exists]
    if notes and variables is not None:
        raise ValueError(notes[0])
    kept = [effect for effect in effects if effect.exists]
    if not (names := [name for effect in kept for name in effect.names]):
        raise ValueError(" ".join(["The model has no variable with a marginal effect.", *notes]))
    if not pooler.averages.outcome.is_linear:
        numbers = [effect.variable for effect in kept if isinstance(effect, _SlopeEffect)]
        notes += [_two_values(variable) for variable in numbers if variable.counted_values[0].nunique() == 2]
    labels = [label for effect in kept for label in effect.labels]
    quantity = f"change in {pooler.outcome.mean_name}"
    words = pooler.words("Average marginal effects", quantity, notes + pooler.notes(chosen), labels)
    return Margins(MarginsCore(pooler.names(names), pooler.pooled(names), words))


def _read_values(variable: Counterfactual, values: Iterable[Any] | None) -> list[Any]:
    if values is None:
        levels = variable.levels()
        if variable.is_factor or len(levels) <= FEW_VALUES:
            return levels
        sample = variable.design.sample
        repeats = sample.repeated(sample.counted)[sample.counted]
        quartiles = repeated_quantiles(np.concatenate(variable.counted_values), repeats, [0.25, 0.5, 0.75])
        return list(dict.fromkeys(float(f"{value:.4g}") for value in quartiles))
    listed = list(values) if pd.api.types.is_list_like(values) else [values]
    if variable.is_factor:
        levels = variable.levels()
        if unknown := [value for value in listed if value not in levels]:
            raise ValueError(f"{variable.name!r} has no level {unknown[0]!r}.{_checks.suggestion(unknown[0], levels)}")
    return listed


def marginal_means(
    core: PooledEstimates, name: Hashable, values: Iterable[Any] | None, contrast: str | None, horizon: float | None
) -> Margins:
    contrast = None if contrast is None else _checks.choice("contrast", contrast, ("difference", "ratio"))
    with threads(1):
        pooler = _Pooler(core, horizon)
        variable = pooler.variable(name)
        listed = _read_values(variable, values)
        if len(listed) < (1 if contrast is None else 2):
            raise ValueError("values must have at least one value, and two for a contrast.")
        for d in range(core.m):
            averages = pooler.at_values(d, pooler.averages.fitted_rows(d), variable, listed)
            if contrast == "ratio":
                averages = [[average.logarithm() for average in by_level] for by_level in averages]
            if contrast is not None:
                averages = [differences(by_level, averages[0]) for by_level in averages[1:]]
            pooler.add(d, dict(enumerate(averages)))

    outcome = pooler.outcome
    subject = f" by {variable.label}"
    if contrast is not None:
        subject += f", against {variable.level_label(listed.pop(0))}"
    quantity = outcome.mean_name if contrast is None else f"{outcome.mean_name} {contrast}"
    labels = [variable.level_label(value) for value in listed]
    title = f"Standardised {outcome.mean_name}{subject}"
    words = pooler.words(title, quantity, pooler.notes([variable]), labels, subject)
    names, pooled = pooler.names(listed), pooler.pooled(range(len(listed)))
    if contrast is None:
        return Margins(MarginsCore(names, pooled, words, is_tested=False, interval_link=outcome.interval_link))
    return Margins(MarginsCore(names, pooled, words, is_ratio=contrast == "ratio"))
