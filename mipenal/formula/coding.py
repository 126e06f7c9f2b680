"""One coding of the formula's terms into columns, learned from all imputations."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._checks import listing, require_memory
from .._typing import Array
from ..storage import Transient, shallow_copy
from .algebra import Term, check_size, term_name
from .encoder import Encoder
from .parser import Formula
from .rowwise import RowwiseCheck, RowwiseVerdict
from .variables import NamedFrames, Variable, complete_column
from .writer import Block, CodedTerm, Writer


class Absorbed(NamedTuple):
    """Some ``columns`` of a term that strata make redundant. No effect of the data's ``sources`` alone is known."""

    term: str
    columns: tuple[str, ...]
    sources: tuple[Hashable, ...]
    is_whole: bool


class Coding(Transient):
    """The columns of a design, with patsy's names, order and contrasts.

    A column of numbers that is a term by itself is *direct*: those are copied in one block, without patsy.
    """

    _transient = ("_direct", "_checks")

    def __init__(self, formula: Formula, frames: NamedFrames) -> None:
        self.formula = formula
        self.absorbed: Sequence[Absorbed] = ()  # what was left out
        first = next(iter(frames.values()))
        dtypes = zip(first.columns.tolist(), first.dtypes.tolist())
        numeric = {name for name, dtype in dtypes if isinstance(dtype, np.dtype) and dtype.kind in "fiu"}
        self.all_numeric = len(numeric) == first.shape[1]
        self.encoders: dict[Variable, Encoder] = {}
        for term in formula.terms:
            if len(term) == 1 and term[0].code is None and term[0].columns[0] in numeric:
                continue
            for variable in term:
                if variable not in self.encoders:
                    self.encoders[variable] = Encoder(variable, formula.namespace, frames)
        self.verdicts: dict[Variable, RowwiseVerdict] = {}  # only once the data are gone
        self._check_size(len(first), len(frames))
        self._set_terms(self._code_terms())

    def _set_terms(self, terms: list[CodedTerm]) -> None:
        self.terms = terms
        vars(self).pop("_direct", None)
        widths = [len(term.column_names) for term in self.terms]
        self.starts = np.cumsum([0, *widths]).astype(np.intp)
        self.column_names = [name for term in self.terms for name in term.column_names]
        if len(set(self.column_names)) < len(self.column_names):
            repeated = [name for name, count in Counter(self.column_names).items() if count > 1]
            raise ValueError(f"Two columns of the design would both be named {listing(repeated)}. Rename one.")

    def without(self, absorbed: Sequence[Absorbed]) -> "Coding":
        """The same coding less some columns, and less the terms that then have none."""
        dropped = {name for part in absorbed for name in part.columns}
        terms = []
        for term in self.terms:
            kept = [j for j, name in enumerate(term.column_names) if name not in dropped]
            if len(kept) == len(term.column_names):
                terms.append(term)
            elif kept:
                terms.append(term._replace(column_names=[term.column_names[j] for j in kept], kept=kept))
        reduced = shallow_copy(self, absorbed=tuple(absorbed))
        reduced._set_terms(terms)  # noqa: SLF001
        return reduced

    def _check_size(self, rows: int, m: int) -> None:
        def width(variable: Variable) -> int:
            encoder = self.encoders.get(variable)
            if encoder is None:
                return 1
            reference_levels = 0 if encoder.levels is None else 1
            return max(encoder.width - reference_levels, 1)

        terms = self.formula.terms
        widths = [math.prod(map(width, term)) for term in terms] if self.encoders else [1] * len(terms)
        columns = sum(widths) + 1
        check_size(columns, "columns")
        contrasts = sum(encoder.width**2 for encoder in self.encoders.values())
        require_memory(
            # The imputations share their rows, and each term is computed before it is copied in.
            rows * (columns + max(widths, default=0)) + 3 * contrasts,
            f"A design of {rows * m:,} stacked rows and {columns:,} columns",
            "Use fewer terms, and leave out identifiers and free text.",
        )

    def _code_terms(self) -> list[CodedTerm]:
        if self.formula.survival is None and not self.formula.has_thresholds:
            return self._code_after([()] if self.formula.intercept else [])
        # A baseline hazard or thresholds stand for an intercept, so factors have reference levels.
        return self._code_after([()])[1:]

    def _code_after(self, intercept: list[Term]) -> list[CodedTerm]:
        if not self.encoders:
            return [self._code_numbers(term) for term in [*intercept, *self.formula.terms]]
        # As in patsy, terms with the same numeric variables stand together and settle each other's contrasts.
        factors = {variable for variable, encoder in self.encoders.items() if encoder.levels is not None}
        buckets: dict[frozenset[Variable], list[Term]] = {frozenset(): intercept}
        for term in self.formula.terms:
            buckets.setdefault(frozenset(term) - factors, []).append(term)
        coded = []
        for numeric, terms in buckets.items():
            has_factors = any(len(term) > len(numeric) for term in terms)
            if has_factors:
                coded += self._code_factors(sorted(terms, key=len))
            elif terms:
                coded.append(self._code_numbers(terms[0]))
        return coded

    def _code_numbers(self, term: Term) -> CodedTerm:
        if not term:
            name = str(self.formula.intercept)
            return CodedTerm(name, (), [name], [[]])
        if not self.encoders or term[0] not in self.encoders:
            return CodedTerm(term[0].name, term, (term[0].name,), ())
        names = [""]
        for variable in term:
            width = self.encoders[variable].width
            parts = [variable.name] if width == 1 else [f"{variable.name}[{i}]" for i in range(width)]
            names = [f"{left}:{right}" if left else right for right in parts for left in names]
        return CodedTerm(term_name(term), term, names, [[(variable, None) for variable in term]])

    def _code_factors(self, terms: list[Term]) -> list[CodedTerm]:
        """Let patsy choose the contrasts, from a stand-in for each variable."""
        stand_ins = {v: _StandIn(v, self.encoders.get(v)) for term in terms for v in term}
        described = [patsy.Term([stand_ins[variable] for variable in term]) for term in terms]
        try:
            (info,) = patsy.design_matrix_builders([described], lambda: iter([{}]), patsy.EvalEnvironment([]))
        except Exception as error:  # a contrast is the user's own code
            names = [term_name(term) for term in terms if term]
            raise ValueError(f"Cannot code {listing(names)}: {error}") from error
        # patsy builds each of these anew whenever it is asked.
        all_names = info.column_names
        slices = info.term_slices
        coded = []
        for term, description in zip(terms, described):
            names = all_names[slices[description]]
            if not term:
                coded.append(self._code_numbers(term))
            elif names:
                blocks = [_block(subterm) for subterm in info.term_codings[description]]
                coded.append(CodedTerm(term_name(term), term, names, blocks))
            else:  # A factor with one level has no contrast. It gets a column of zeros, and is reported as constant.
                coded.append(CodedTerm(term_name(term), term, [term_name(term)], []))
        return coded

    @cached_property
    def _direct(self) -> Array:
        direct = np.array([len(term.variables) == 1 for term in self.terms], bool)
        if self.encoders:
            for t in np.flatnonzero(direct).tolist():
                direct[t] = self.terms[t].variables[0] not in self.encoders
        return direct

    def is_direct(self, term: int) -> bool:
        return bool(self._direct[term])

    def columns_of(self, terms: Sequence[int] | Array) -> list[Hashable]:
        """The data columns that some terms are made from."""
        return list(dict.fromkeys(c for t in terms for variable in self.terms[t].variables for c in variable.columns))

    def require_rowwise(
        self, terms: Sequence[int] | Array, frames: Iterable[pd.DataFrame], fitted: Sequence[pd.DataFrame]
    ) -> None:
        """Refuse the new ``frames`` if one of ``terms`` would mean something else there than in the fit.

        That is so if a row's value depends on the other rows, unless the frames hold the fit's own columns.
        They may still have gaps. ``fitted`` holds the fit's imputations, and is not read if there are ``verdicts``.
        """
        if not self.encoders:
            return
        frames = list(frames)
        variables = dict.fromkeys(variable for t in terms for variable in self.terms[t].variables)
        for variable in variables:
            if variable.code is None:
                continue
            (self.verdicts.get(variable) or self._check_of(variable, fitted)).require(frames)

    @cached_property
    def _checks(self) -> dict[Variable, RowwiseCheck]:
        return {}

    def _check_of(self, variable: Variable, fitted: Sequence[pd.DataFrame]) -> RowwiseCheck:
        if variable not in self._checks:
            self._checks[variable] = RowwiseCheck(self.encoders[variable].evaluate, fitted, self.formula)
        return self._checks[variable]

    def verdicts_from(self, fitted: Sequence[pd.DataFrame]) -> dict[Variable, RowwiseVerdict]:
        """What `require_rowwise` needs once the fit's imputations are gone."""
        computed = [variable for variable in self.encoders if variable.code is not None]
        return {variable: self._check_of(variable, fitted).verdict() for variable in computed}

    def writer(self, terms: Array) -> Writer:
        is_direct = self._direct[terms]
        return Writer(self, terms[is_direct], terms[~is_direct])

    def matrix(self, frame: pd.DataFrame, where: str, terms: Array) -> Array:
        """The design of one frame, with zeros outside ``terms``; their columns need not be in the frame."""
        out = np.zeros((len(frame), self.starts[-1]), order="F")
        self.writer(terms).write(frame, where, out)
        if not np.isfinite(out).all():
            self.explain_gap(frame, where, terms)
        return out

    def explain_gap(self, frame: pd.DataFrame, where: str, terms: Array) -> None:
        for name in self.columns_of(terms):
            complete_column(frame, name, where)
        raise ValueError(f"The design of {where} holds numbers too large to square. Rescale the largest columns.")


def _block(subterm: patsy.SubtermInfo) -> Block:
    block: Block = []
    for factor in subterm.factors:
        contrast = subterm.contrast_matrices.get(factor)
        block.append((factor.variable, None if contrast is None else contrast.matrix))
    return block


class _StandIn:
    """A patsy factor that shows only a variable's name and its width or levels."""

    origin = None

    def __init__(self, variable: Variable, encoder: Encoder | None) -> None:
        self.variable = variable
        self.encoder = encoder

    def name(self) -> str:
        return self.variable.name

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        if self.encoder is None or self.encoder.levels is None:
            return np.zeros((1, self.encoder.width if self.encoder else 1))
        return patsy.builtins.C(self.encoder.levels, self.encoder.contrast, self.encoder.levels)
