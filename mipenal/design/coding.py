"""One coding of the formula's terms into columns, learned from all imputations."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._checks import listing, require_memory
from .._typing import Array
from ..data.columns import differs, is_numeric, is_time, label
from ..exceptions import DataWarning, warn
from .parser import Formula, Term, check_size, term_name
from .variables import Categorised, Evaluator, Variable, common_levels, complete_column

Frames = Mapping[str, pd.DataFrame]  # keyed by how messages refer to each frame


def _is_categorical(value: Any) -> bool:
    return isinstance(value, Categorised) or (isinstance(value, pd.Series) and not is_numeric(value))


class Encoder:
    """A variable as a matrix of ``width`` numbers a row or, if it has ``levels``, as their codes."""

    def __init__(self, variable: Variable, namespace: dict[str, Any], frames: Frames) -> None:
        (where, first), *others = frames.items()
        self.varies = any(differs(first[c], frame[c]).any() for _, frame in others for c in variable.columns)
        # Repeating identical columns would only shift the quantiles that place a spline's knots.
        frames = frames if self.varies else {where: first}
        self.name, self.evaluate = variable.name, Evaluator(variable, namespace, frames)
        self.levels: list[Any] | None = None
        value = self.evaluate(first, where)
        if not _is_categorical(value):
            self.width = 1 if isinstance(value, pd.Series) else np.shape(value)[1]  # type: ignore[arg-type]
            return
        marked = value if isinstance(value, Categorised) else Categorised(value)
        if np.ndim(marked.data) != 1:
            raise ValueError(f"{self.name} makes categories of several columns at once.")
        if marked is not value and is_time(marked.data):
            raise ValueError(
                f"{self.name} holds dates or times. Turn it into a number, as in I(date.dt.year), wrap it in C(), or "
                "leave it out."
            )
        values = [marked.data, *(self.evaluate(frame, where) for where, frame in list(frames.items())[1:])]
        columns = [v.data if isinstance(v, Categorised) else v for v in values]
        self.levels = common_levels(columns) if marked.levels is None else list(marked.levels)
        self.contrast, self.width = marked.contrast, len(self.levels)
        if marked is not value and marked.data.dtype == object and self.width > 10:
            self._question_levels(len(first))

    def _question_levels(self, subjects: int) -> None:
        if pd.to_numeric(pd.Series(self.levels), errors="coerce").notna().mean() > 0.8:
            advice = "Its labels look like numbers: convert it with pd.to_numeric, or wrap it in C() to confirm."
        elif self.width > subjects / 2:
            advice = "If it is an identifier or free text, leave it out."
        else:
            return
        warn(f"The text column {self.name!r} is coded as a factor with {self.width} levels. {advice}", DataWarning)

    def __call__(self, frame: pd.DataFrame, where: str) -> Array:
        value = self.evaluate(frame, where)
        data: Any = value.data if isinstance(value, Categorised) else value
        if self.levels is None:
            try:
                return np.asarray(data, dtype=float).reshape(len(frame), self.width)
            except (TypeError, ValueError):
                raise ValueError(f"{self.name} should hold numbers, but holds text in {where}.") from None
        codes, found = pd.factorize(data)
        numbers = {level: code for code, level in enumerate(self.levels)}
        codes = np.array([numbers.get(level, -1) for level in found.tolist()])[codes]
        if (codes < 0).any():
            row = int(np.argmax(codes < 0))
            raise ValueError(
                f"{self.name} has the unknown level {listing([data.iloc[row]])} in row {label(frame.index, row)!r} "
                f"of {where}. Its levels are {listing(self.levels, 10)}."
            )
        return codes


class CodedTerm(NamedTuple):
    """A term's columns. Each block is a product of variables, with a contrast matrix for the categorical ones."""

    name: str
    variables: Term
    column_names: Sequence[str]
    blocks: Sequence[list[tuple[Variable, Array | None]]]


class Coding:
    """The columns of a design, with patsy's names, order and contrasts.

    A column of numbers that is a term by itself is *direct*: those are copied in one block, without patsy.
    """

    def __init__(self, formula: Formula, frames: Frames) -> None:
        self.formula = formula
        first = next(iter(frames.values()))
        dtypes = zip(first.columns.tolist(), first.dtypes.tolist())
        numeric = {name for name, dtype in dtypes if isinstance(dtype, np.dtype) and dtype.kind in "fiu"}
        self.all_numeric = len(numeric) == first.shape[1]
        self.encoders: dict[Variable, Encoder] = {}
        for term in formula.terms:
            if len(term) > 1 or term[0].code is not None or term[0].columns[0] not in numeric:
                for variable in term:
                    if variable not in self.encoders:
                        self.encoders[variable] = Encoder(variable, formula.namespace, frames)
        self._check_size(len(first) * len(frames))
        self.terms = self._code_terms()
        self.starts = np.cumsum([0, *(len(term.column_names) for term in self.terms)]).astype(np.intp)
        self.column_names = [name for term in self.terms for name in term.column_names]
        if len(set(self.column_names)) < len(self.column_names):
            repeated = [name for name, count in Counter(self.column_names).items() if count > 1]
            raise ValueError(f"Two columns of the design would both be named {listing(repeated)}. Rename one.")

    def _check_size(self, rows: int) -> None:
        def width(variable: Variable) -> int:
            encoder = self.encoders.get(variable)
            return 1 if encoder is None else max(encoder.width - (encoder.levels is not None), 1)

        columns = sum(math.prod(map(width, term)) for term in self.formula.terms) if self.encoders else 0
        columns = (columns or len(self.formula.terms)) + 1
        check_size(columns, "columns")
        contrasts = sum(encoder.width**2 for encoder in self.encoders.values())
        require_memory(
            rows * columns + 3 * contrasts,
            f"A design of {rows:,} stacked rows and {columns:,} columns",
            "Use fewer terms or imputations, and leave out identifiers and free text.",
        )

    def _code_terms(self) -> list[CodedTerm]:
        if not self.encoders:
            return [self._code_numbers(term) for term in ((),) * bool(self.formula.intercept) + self.formula.terms]
        # As in patsy, terms with the same numeric variables stand together and settle each other's contrasts.
        factors = {variable for variable, encoder in self.encoders.items() if encoder.levels is not None}
        buckets: dict[frozenset[Variable], list[Term]] = {frozenset(): [()] if self.formula.intercept else []}
        for term in self.formula.terms:
            buckets.setdefault(frozenset(term) - factors, []).append(term)
        coded = []
        for numeric, terms in buckets.items():
            if terms and (len(terms) > 1 or len(terms[0]) > len(numeric)):
                coded += self._code_factors(sorted(terms, key=len))
            elif terms:
                coded.append(self._code_numbers(terms[0]))
        return coded

    def _code_numbers(self, term: Term) -> CodedTerm:
        if not term:
            return CodedTerm(str(self.formula.intercept), (), [str(self.formula.intercept)], [[]])
        if not self.encoders or term[0] not in self.encoders:
            return CodedTerm(term[0].name, term, (term[0].name,), ())
        names = [""]
        for variable in term:
            width = self.encoders[variable].width
            own = [variable.name] if width == 1 else [f"{variable.name}[{i}]" for i in range(width)]
            names = [f"{left}:{right}" if left else right for right in own for left in names]
        return CodedTerm(term_name(term), term, names, [[(variable, None) for variable in term]])

    def _code_factors(self, terms: list[Term]) -> list[CodedTerm]:
        """Let patsy choose the contrasts, from a stand-in for each variable."""
        stand_ins = {v: _StandIn(v, self.encoders.get(v)) for term in terms for v in term}
        described = [patsy.Term([stand_ins[variable] for variable in term]) for term in terms]
        try:
            (info,) = patsy.design_matrix_builders([described], lambda: iter([{}]), patsy.EvalEnvironment([]))
        except (patsy.PatsyError, ValueError, AssertionError) as error:
            raise ValueError(f"Cannot code {listing(map(term_name, filter(None, terms)))}: {error}") from error
        coded, all_names, slices = [], info.column_names, info.term_slices
        for term, description in zip(terms, described):
            blocks = [
                [(f.variable, getattr(block.contrast_matrices.get(f), "matrix", None)) for f in block.factors]
                for block in info.term_codings[description]
            ]
            names = all_names[slices[description]]
            if not term:
                coded.append(self._code_numbers(term))
            else:  # A factor with one level has no contrast. It gets a column of zeros, and is reported as constant.
                coded.append(CodedTerm(term_name(term), term, names or [term_name(term)], blocks if names else []))
        return coded

    @cached_property
    def _direct(self) -> Array:
        encoded = self.encoders
        return np.array(
            [len(t.variables) == 1 and not (encoded and t.variables[0] in encoded) for t in self.terms], bool
        )

    def columns_of(self, terms: Sequence[int] | Array) -> list[Hashable]:
        """The data columns that some terms are made from."""
        return list(dict.fromkeys(c for t in terms for variable in self.terms[t].variables for c in variable.columns))

    def writer(self, terms: Array) -> "Writer":
        return Writer(self, terms[self._direct[terms]], terms[~self._direct[terms]])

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


def _as_slice(positions: Array) -> Any:
    consecutive = len(positions) and np.array_equal(positions, positions[0] + np.arange(len(positions)))
    return slice(positions[0], positions[-1] + 1) if consecutive else positions


class Writer:
    """Writes the columns of some terms, frame after frame, for frames with one column order."""

    def __init__(self, coding: Coding, direct: Array, computed: Array) -> None:
        self.coding, self.computed = coding, computed.tolist()
        self.names = [coding.terms[t].variables[0].columns[0] for t in direct.tolist()]
        self.targets = coding.starts[direct]
        self.sources: Any = None

    def write(self, frame: pd.DataFrame, where: str, out: Array, changed_only: bool = False) -> None:
        """With ``changed_only``, ``out`` holds another imputation, and terms that never vary are left there."""
        self._copy_direct(frame, where, out)
        encoders, values = self.coding.encoders, {}
        for t in self.computed:
            term, at = self.coding.terms[t], self.coding.starts[t]
            if changed_only and not any(encoders[variable].varies for variable in term.variables):
                continue
            for block in term.blocks:
                product = np.ones((len(frame), 1))
                for variable, contrast in block:
                    if variable not in values:
                        values[variable] = encoders[variable](frame, where)
                    part = values[variable] if contrast is None else contrast[values[variable]]
                    product = (part[:, :, None] * product[:, None, :]).reshape(len(frame), -1)
                out[:, at : at + product.shape[1]] = product
                at += product.shape[1]

    def _copy_direct(self, frame: pd.DataFrame, where: str, out: Array) -> None:
        if not self.names:
            return
        if self.sources is None:
            positions = frame.columns.get_indexer(pd.Index(self.names, dtype=object, tupleize_cols=False))
            if (positions < 0).any():
                complete_column(frame, self.names[int(np.argmax(positions < 0))], where)
            self.sources = _as_slice(positions), _as_slice(self.targets)
        # A frame of nothing but numbers is usually one array already, and slicing that is quicker than iloc.
        whole = self.coding.all_numeric and 2 * len(self.names) > frame.shape[1]
        block = frame.to_numpy()[:, self.sources[0]] if whole else frame.iloc[:, self.sources[0]].to_numpy()
        if block.dtype.kind in "fiub":
            out[:, self.sources[1]] = block
            return
        for name, target in zip(self.names, self.targets):
            column = complete_column(frame, name, where)
            if not is_numeric(column) and column.to_numpy().dtype.kind not in "fiub":
                raise ValueError(f"Column {name!r} should hold numbers, but holds text in {where}.")
            out[:, target] = column.to_numpy(dtype=float)


class _StandIn:
    """A patsy factor that shows only a variable's name and its width or levels."""

    origin = None

    def __init__(self, variable: Variable, encoder: Encoder | None) -> None:
        self.variable, self.encoder = variable, encoder

    def name(self) -> str:
        return self.variable.name

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if self.encoder is None or self.encoder.levels is None:
            return np.zeros((1, self.encoder.width if self.encoder else 1))
        return patsy.builtins.C(self.encoder.levels, self.encoder.contrast, self.encoder.levels)
