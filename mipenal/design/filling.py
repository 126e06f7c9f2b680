"""How a model fills the gaps of new or held-out rows: which columns may help, and which would give the outcome away."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import generator, listing, suggestion
from .._parallel import stop_if_abandoned
from .._typing import Array, Seed
from ..data.history import History
from ..exceptions import DataWarning, warn
from .design import Design
from .drawn_rows import DrawnColumn, DrawnRows

DRAWS = 100  # of each gap, so that a prediction depends little on the seed
MAX_CELLS = 2_000_000  # in the rows that one chain fills at a time
NEEDS_DATA = (
    "Filling them needs the fit's data, which were removed. Predict complete rows, or remove the data with fill=True, "
    "which keeps what fills gaps."
)

Auxiliary = Iterable[Hashable] | Hashable | None


def _listed(auxiliary: Auxiliary) -> list[Hashable]:
    if isinstance(auxiliary, Iterable) and not isinstance(auxiliary, str):
        return list(auxiliary)
    return [] if auxiliary is None else [auxiliary]


class Filling:
    """The way in which one model completes rows that it is to predict.

    For one seed, a row's draws depend on no other row, except that a subject's rows share their traits. Only the
    model's inputs, what those are made from, and the ``auxiliary`` columns help. Any other column may give the outcome
    away, as the time of follow-up does. A subject is never looked up among those of the fit, whose filled values saw
    their outcomes.

    Parameters
    ----------
    design : Design
    auxiliary : list, optional
        Further columns of the imputation that are known when a prediction is made.
    """

    def __init__(self, design: Design, auxiliary: Auxiliary = None) -> None:
        self.design = design
        self.roles = roles = design.spec.roles
        self.predictors = [*roles.predictors, *roles.strata]
        self.outcome = [name for name in roles.outcome if name in roles.hidden]
        self.auxiliary = _listed(auxiliary)
        for name in self.auxiliary:
            self._check_auxiliary(name)

    @property
    def _history(self) -> History:
        return self.design.history

    @property
    def _equations(self) -> Any:
        """The inside of the data's imputer, which belongs to a layer above."""
        imputer = self.design.data.imputer
        return None if imputer is None else imputer._core

    def _is_computed_from_outcome(self, name: Hashable) -> bool:
        rule = self._history[name].rule
        return name in self.outcome or (rule is not None and any(map(self._is_computed_from_outcome, rule.columns)))

    def _check_auxiliary(self, name: Hashable) -> None:
        if name in self.outcome:
            raise ValueError(f"auxiliary names the outcome, {name!r}. A prediction must not see its own outcome.")
        if (filler := self.design.filler) is not None:
            if name not in filler.columns:
                raise ValueError(
                    f"auxiliary names {name!r}, which fill=True did not keep: it took no part in mipenal.impute(), or "
                    f"tells of the outcome.{suggestion(name, list(filler.columns))}"
                )
        elif not self.design.has_data:
            raise ValueError(f"auxiliary helps to fill gaps. {NEEDS_DATA}")
        elif (equations := self._equations) is None:
            raise ValueError("auxiliary helps to fill gaps, which needs imputations from mipenal.impute().")
        elif name not in equations.names or not self._history.is_as_imputed(name):
            known = suggestion(name, [other for other in equations.names if other != name])
            raise ValueError(f"auxiliary names {name!r}, which took no part in the imputation.{known}")
        shown = {*self.predictors, *self.auxiliary}
        rules = filter(None, (self._history[part].rule for part in self.outcome))
        decides_outcome = any(name in rule.columns and shown.issuperset(rule.columns) for rule in rules)
        if name not in self.predictors and (decides_outcome or self._is_computed_from_outcome(name)):
            raise ValueError(f"auxiliary names {name!r}, which gives the outcome away. A prediction must not see that.")

    def with_derived(self, frame: pd.DataFrame) -> pd.DataFrame:
        """New rows with the derived columns that they lack, as far as they have the sources."""
        derived = self._history.derive(frame)
        if derived is not frame:
            for name in filter(self._is_computed_from_outcome, self.roles.inputs):
                if name in frame:  # its gaps are not to be computed from the outcome
                    derived[name] = frame[name]
        return derived

    def complete(
        self, frame: pd.DataFrame, needed: Iterable[Hashable], rng: Seed, *, reads_offset: bool = True
    ) -> Sequence[pd.DataFrame]:
        """The table itself or, if the ``needed`` columns have gaps, draws of those. The k-th comes from chain k mod m.

        With ``reads_offset``, the model's offset column is completed too, if the table has it.
        """
        needed = list(needed)
        if lacking := [name for name in [*needed, *self.auxiliary] if name not in frame]:
            known = suggestion(lacking[0], frame.columns)
            raise ValueError(f"Column {lacking[0]!r} is missing from the new data.{known}")
        offset = [name for name in self.roles.offset if reads_offset and name in frame]
        incomplete = [name for name in dict.fromkeys([*needed, *offset]) if frame[name].hasnans]
        if not incomplete:
            return [frame]
        if self.design.filler is not None:
            return self._from_summaries(frame, needed, offset, incomplete, int(generator(rng).integers(2**63)))
        equations = self._require_imputer(incomplete)
        copies = max(2, math.ceil(DRAWS / equations.m))
        seed = int(generator(rng).integers(2**63))
        columns = {name: DrawnColumn(frame[name], copies, equations.m) for name in incomplete}
        has_gaps = np.any([column.gaps for column in columns.values()], axis=0)
        for rows, shown in self._parts(frame, needed, offset, has_gaps):
            # Rows that are alike would get the same draws.
            alike = pd.util.hash_pandas_object(shown, index=False).to_numpy() if len(shown) > 1 else np.zeros(1)
            _, distinct, position = np.unique(alike, return_index=True, return_inverse=True)
            for chains, drawn in equations.draws(shown.take(distinct), self.predictors, copies, seed):
                if any(self._history[name].is_added for name in shown):
                    drawn = self._history.derive(drawn, gaps_stay=True)
                for name in filter(shown.__contains__, incomplete):
                    columns[name].add(chains, rows, position, drawn[name])
        return DrawnRows(frame.loc[:, frame.columns.isin([*needed, *offset])], columns, copies * equations.m)

    def _from_summaries(
        self, frame: pd.DataFrame, needed: list[Hashable], offset: list[Hashable], incomplete: list[Hashable], seed: int
    ) -> DrawnRows:
        """The draws of a model that has lost its data, and kept its `Design.filler`."""
        filler = self.design.filler
        if unknown := [name for name in incomplete if not filler.can_fill(name)]:
            raise ValueError(
                f"The new data have missing values in {listing(unknown)}, for which fill=True kept no model: it holds "
                "dates, very many levels, or the values of too few people. Fill those gaps, or predict with the data."
            )
        always = filler.with_sources([*needed, *self.predictors, *self.auxiliary])
        for_offset = filler.with_sources(offset) - always
        shown = filler.with_traits(frame)
        shown = shown[[name for name in filler.columns if name in frame and (name in always or name in for_offset)]]
        m = self.design.m
        copies = max(2, math.ceil(DRAWS / m))
        columns = {name: DrawnColumn(frame[name], copies, m) for name in incomplete}
        with_gaps = np.flatnonzero(np.any([column.gaps for column in columns.values()], axis=0))
        size = max(MAX_CELLS // (copies * m * len(incomplete)), 1)
        unread: dict[Hashable, None] = {}
        for first in range(0, len(with_gaps), size):
            stop_if_abandoned()
            rows = with_gaps[first : first + size]
            drawn, unknown = filler.draws(shown.take(rows), incomplete, for_offset, self._history, copies * m, seed)
            unread |= dict.fromkeys(name for name in unknown if name not in needed)
            for name, column in columns.items():
                column.add(range(m), rows, np.arange(len(rows)), drawn[name])
        if unread:
            warn(f"Some gaps are filled without {listing(unread)}, whose values are rare or unknown.", DataWarning)
        return DrawnRows(frame.loc[:, frame.columns.isin([*needed, *offset])], columns, copies * m)

    def _require_imputer(self, incomplete: list[Hashable]) -> Any:
        cause = f"The new data have missing values in {listing(incomplete)}."
        if not self.design.has_data:
            raise ValueError(f"{cause} {NEEDS_DATA}")
        if (equations := self._equations) is None:
            raise ValueError(
                f"{cause} They are filled only if the fit's imputations came straight from mipenal.impute(); "
                "otherwise pass imputations of the new rows, such as imputer.transform's, or predict after "
                "remove_data(fill=True)."
            )
        self._history.require_repeatable(incomplete, f"{cause} Filling them")
        if unknown := [name for name in incomplete if not self._is_fillable(name)]:
            raise ValueError(
                f"{cause} The imputer has no model for {listing(unknown)}, which took no part in the imputation or "
                "changed after it. Pass complete rows, or impute again with such columns as they are now."
            )
        return equations

    def _is_fillable(self, name: Hashable) -> bool:
        column = self._history[name]
        return column.rule is not None or (not column.is_added and name in self._equations.names)

    def _with_sources(self, names: Iterable[Hashable]) -> set[Hashable]:
        """These columns, and what the rules read to fill them without giving the outcome away."""
        found = set(names)
        for name in list(found):
            column = self._history[name]
            if column.is_added and column.rule is not None and not self._is_computed_from_outcome(name):
                found |= self._with_sources(column.sources)
        return found | set(self._equations.rule_columns(found, self.outcome))

    def _readable(self, shown: pd.DataFrame, needed: list[Hashable], has_gaps: Array) -> pd.DataFrame:
        """A value that the imputer does not know is an error in a needed column, and counts as a gap in another."""
        table = self._equations.table
        doubtful = set(table.names) - {table.names[v] for v in table.measurements(shown)[0]}
        known = [name for name in shown if name in doubtful]
        if strict := [name for name in known if name in needed]:
            table.encode(shown[strict])
        unreadable = {name: table.unreadable(name, shown[name]) for name in known if name not in needed}
        unreadable = {name: cells for name, cells in unreadable.items() if cells.any()}
        if names := [name for name, cells in unreadable.items() if cells[has_gaps].any()]:
            warn(f"Some gaps are filled without {listing(names)}, whose values the imputer does not know.", DataWarning)
        shown = shown.copy(deep=False)
        for name, cells in unreadable.items():
            shown[name] = shown[name].astype(object).mask(cells)
        return shown

    def _parts(
        self, frame: pd.DataFrame, needed: list[Hashable], offset: list[Hashable], has_gaps: Array
    ) -> Iterator[tuple[Array, pd.DataFrame]]:
        """The positions of rows with gaps that are filled from the same columns, and those columns."""
        equations = self._equations
        history = self._history
        always = self._with_sources([*needed, *self.predictors, *self.auxiliary])
        for_offset = self._with_sources(offset) - always  # shown only where the offset has to be filled
        person = equations.person_label(self.roles.subject)
        clusters = {*equations.rules.labels} - {person}
        helpful = always | for_offset | clusters
        usable = [name for name in frame if name in helpful]
        # A function may have put other values under a name that the imputer knows.
        made = [name for name in usable if not history.is_as_imputed(name) and history[name].rule is None]
        if changed := [name for name in made if name in equations.names]:
            warn(
                f"Gaps are filled without {listing(changed)}, which changed after imputing, so these predictions are "
                "less exact. Recode such columns before mipenal.impute().",
                DataWarning,
            )
        usable = [name for name in usable if name not in made]
        shown = self._readable(frame[usable], [*needed, *offset], has_gaps)
        if person is not None and person in frame:
            shown = equations.with_traits(shown, frame[person])
            shown = shown if person in always else shown.drop(columns=person, errors="ignore")

        # A gap may call for columns that the other rows do without: the offset, or sources that the table lacks.
        present = set(shown.columns)
        gaps_shown = shown.isna().to_numpy(dtype=bool)
        open_columns = shown.columns[gaps_shown[has_gaps].any(axis=0)]
        lacking = {name: self._with_sources([name]) - present for name in open_columns}
        deciding = [name for name in lacking if lacking[name] or (name in offset and name in for_offset)]
        rows = np.flatnonzero(has_gaps)
        patterns = gaps_shown[np.ix_(rows, shown.columns.isin(deciding))]
        kinds = np.unique(patterns, axis=0, return_inverse=True)[1].ravel() if deciding else np.zeros(len(rows), int)
        size = max(MAX_CELLS * equations.m // (max(DRAWS, 2 * equations.m) * len(usable)), 1)
        for kind in range(kinds.max() + 1):
            alike = rows[kinds == kind]
            gaps = [name for name, is_gap in zip(deciding, patterns[np.argmax(kinds == kind)]) if is_gap]
            unseen = set() if set(gaps) & set(offset) else for_offset & present
            part = shown.drop(columns=unseen) if unseen else shown
            # The imputer adds the sources of its derived columns itself.
            absent = {source for name in gaps if history[name].is_added for source in lacking[name]}
            added = [name for name in self.design.data._core.columns if name in absent and self._is_fillable(name)]
            part = part.reindex(columns=[*part.columns, *added]) if added else part
            for first in range(0, len(alike), size):
                yield alike[first : first + size], part.take(alike[first : first + size])
