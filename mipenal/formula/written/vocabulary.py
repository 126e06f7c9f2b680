"""The functions of NumPy, pandas and patsy, and the methods of a column, as they act on one row.

Each takes the sheet and then the arguments of the original. What is not listed here cannot be written out.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.mgcv_cubic_splines import TE
from patsy.state import Center, Standardize
from scipy import linalg, special

from ..logic import logical
from . import scalars
from .scalars import Matrix, Scalar, UnwritableError, arithmetic, call, chosen, compared, connected, literal, scalar
from .sheet import Sheet

Writer = Callable[..., Any]
UFUNCS = {value: name for name, value in vars(np).items() if isinstance(value, np.ufunc) and name == value.__name__}


def by_column(function: Writer, *values: Any) -> Scalar | Matrix:
    """A function of scalars, applied to each column if some values have several."""
    width = max((len(value) for value in values if isinstance(value, Matrix)), default=0)
    if not width:
        return function(*values)
    return Matrix(map(function, *(value if isinstance(value, Matrix) else [value] * width for value in values)))


def _columns(value: Any) -> Matrix:
    return value if isinstance(value, Matrix) else Matrix([scalar(value)])


def _same(sheet: Sheet, x: Any) -> Any:
    return x


def _ufunc(function: np.ufunc, sheet: Sheet, *arguments: Any) -> Scalar | Matrix:
    if len(arguments) != function.nin or function.nout != 1 or function.signature:
        raise TypeError
    is_flag = all(types.endswith(("?", "O")) for types in function.types)
    read = scalar if is_flag else sheet.number
    return by_column(lambda *parts: call(UFUNCS[function], *map(read, parts), is_flag=is_flag), *arguments)


def operation(symbol: str, sheet: Sheet, left: Any, right: Any) -> Scalar | Matrix:
    """Arithmetic or a comparison. A column that meets a number in it must be one."""
    if symbol in ("==", "!="):
        return by_column(lambda one, other: compared(one, symbol, other), left, right)
    if symbol in ("*", "**") or isinstance(left, int | float) or isinstance(right, int | float):
        by_column(sheet.number, left)
        by_column(sheet.number, right)
    combine = compared if symbol in ("<", "<=", ">", ">=") else arithmetic
    return by_column(lambda one, other: combine(one, symbol, other), left, right)


def _logical(sheet: Sheet, value: Any, *steps: tuple[str, Any]) -> Scalar:
    if not steps:
        return scalars.negated(value) if scalar(value).is_flag else call("opposite", value)
    for symbol, right in steps:
        if symbol == "&" and type(right) is int and right != 1:  # a mask
            value = Scalar(f"{call('int', sheet.number(value)).text} & {literal(right)}", scalars.BITS)
        else:
            value = _combined(scalar(value), symbol, scalar(right))
    return value


def _combined(left: Scalar, symbol: str, right: Scalar) -> Scalar:
    if left.is_flag and right.is_flag:
        return compared(left, "!=", right) if symbol == "^" else connected(left, {"&": "and", "|": "or"}[symbol], right)
    if right.text == "1" and symbol == "&":
        return arithmetic(left, "%", 2)
    texts = [(side if side.is_flag else call("binary", side)).within(scalars.ATOM) for side in (left, right)]
    return Scalar(f" {symbol} ".join(texts), scalars.BITS)


def _where(sheet: Sheet, condition: Any, x: Any, y: Any) -> Scalar | Matrix:
    return by_column(chosen, condition, x, y)


def _select(sheet: Sheet, condlist: list[Any], choicelist: list[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist))):
        default = chosen(condition, choice, default)
    return default


def _clip(sheet: Sheet, x: Any, lower: Any = None, upper: Any = None) -> Any:
    x = x if lower is None else _ufunc(np.maximum, sheet, x, lower)
    return x if upper is None else _ufunc(np.minimum, sheet, x, upper)


def _round(sheet: Sheet, x: Any, decimals: int = 0) -> Scalar:
    return call("around", sheet.number(x), decimals)  # Python's own rounds some halves the other way


def _isin(sheet: Sheet, x: Any, values: Iterable[Any]) -> Scalar:
    values = sorted(values, key=literal) if isinstance(values, set | frozenset) else values
    return Scalar(f"{scalar(x).within(scalars.BITS)} in {scalars.listed(values)}", scalars.COMPARISON, True)


def _between(sheet: Sheet, x: Any, left: Any, right: Any, inclusive: str = "both") -> Scalar:
    above = operation(">=" if inclusive in ("both", "left") else ">", sheet, x, left)
    below = operation("<=" if inclusive in ("both", "right") else "<", sheet, x, right)
    return connected(scalar(above), "and", scalar(below))


def _cut(sheet: Sheet, x: Any, bins: Any, right: bool = True, labels: Any = None, **options: Any) -> Scalar:
    if isinstance(bins, pd.IntervalIndex):
        groups = [(interval, interval) for interval in bins]
    elif np.ndim(bins) == 0:
        raise UnwritableError("cut points that the data choose (list them)")
    else:
        ends = np.unique(bins)
        intervals = list(pd.IntervalIndex.from_breaks(ends, "right" if right else "left"))
        names = pd.cut(
            pd.Series([point.right if right else point.left for point in intervals]), bins, right, labels, **options
        )
        if options.get("include_lowest") and right:
            intervals[0] = pd.Interval(ends[0], ends[1], "both")
        groups = list(zip(intervals, names.tolist()))
    x = sheet.named(sheet.number(x))
    found = scalar(np.nan)
    for interval, name in reversed(groups):
        low, high = ("<=" if is_closed else "<" for is_closed in (interval.closed_left, interval.closed_right))
        inside = f"{literal(interval.left)} {low} {x.text} {high} {literal(interval.right)}"
        found = chosen(Scalar(inside, scalars.COMPARISON), name, found)
    return found


def _digitize(sheet: Sheet, x: Any, bins: Any, right: bool = False) -> Scalar:
    if (np.diff(bins) < 0).any():
        raise UnwritableError("falling cut points")
    x = sheet.named(sheet.number(x))
    passed = [call("int", compared(x, ">" if right else ">=", point)) for point in bins]
    return reduce(lambda total, one: arithmetic(total, "+", one), passed)


def _interp(sheet: Sheet, x: Any, xp: Any, fp: Any) -> Scalar:
    return call("interp", sheet.number(x), Scalar(scalars.listed(xp)), Scalar(scalars.listed(fp)))


def _column_stack(sheet: Sheet, parts: Iterable[Any]) -> Matrix:
    return Matrix(scalars.as_number(column) for part in parts for column in _columns(part))


def _astype(sheet: Sheet, x: Any, dtype: Any) -> Scalar:
    dtype = pd.api.types.pandas_dtype(dtype)
    if isinstance(dtype, pd.CategoricalDtype) or dtype == np.dtype(object):
        return x
    if dtype.kind == "b":
        return call("bool", x, is_flag=True)
    if dtype.kind in "iu":
        return call("int", x)
    if dtype.kind == "f" and dtype.itemsize == 8:
        return call("float", x)
    raise UnwritableError(f"a conversion to {dtype}")


def looked_up(x: Any, table: Mapping[Any, Any], default: Any) -> Scalar:
    pairs = ", ".join(f"{literal(key)}: {literal(value)}" for key, value in table.items())
    return call(f"{{{pairs}}}.get", x, default)


def _mapping(table: Any) -> Mapping[Any, Any]:
    if type(table) is not dict and not isinstance(table, pd.Series):  # a subclass may make up values
        raise TypeError
    return dict(table.items())


def _replace(sheet: Sheet, x: Any, to_replace: Any, *value: Any) -> Scalar:
    table = dict.fromkeys(np.atleast_1d(np.array(to_replace, object)), *value) if value else _mapping(to_replace)
    x = sheet.named(x)
    return looked_up(x, table, x)


def _isna(sheet: Sheet, x: Any) -> Scalar:
    return call("is_gap", x, is_flag=True)


def _notna(sheet: Sheet, x: Any) -> Scalar:
    return scalars.negated(_isna(sheet, x))


def _fillna(sheet: Sheet, x: Any, value: Any) -> Scalar:
    x = sheet.named(x)
    return chosen(_isna(sheet, x), value, x)


def _contains(sheet: Sheet, x: Any, pat: str, regex: bool = True) -> Scalar:
    if regex and re.search(r"[\\.^$*+?{}\[\]|()]", pat):
        return call("bool", call("re.search", pat, x), is_flag=True)
    return Scalar(f"{literal(pat)} in {scalar(x).within(scalars.ATOM)}", scalars.COMPARISON, True)


def _own_method(name: str, sheet: Sheet, x: Any, *arguments: Any, is_flag: bool = False) -> Scalar:
    """A method that text or a date has under the same name as the column has."""
    return call(f"{scalar(x).within(scalars.ATOM)}.{name}", *arguments, is_flag=is_flag)


def _own_attribute(text: str, sheet: Sheet, x: Any) -> Scalar:
    return Scalar(f"{scalar(x).within(scalars.ATOM)}.{text}")


def _expit(sheet: Sheet, x: Any) -> Scalar:
    return Scalar(f"1 / (1 + exp(-{sheet.number(x).within(scalars.POWER)}))", scalars.PRODUCT)


def _logit(sheet: Sheet, x: Any) -> Scalar:
    return call("log", arithmetic(sheet.number(x), "/", arithmetic(1, "-", x)))


FUNCTIONS: dict[Any, Writer] = {function: partial(_ufunc, function) for function in UFUNCS} | {
    logical: _logical,
    patsy.builtins.I: _same,
    patsy.builtins.C: _same,
    np.asarray: _same,
    np.array: _same,
    np.where: _where,
    np.select: _select,
    np.clip: lambda sheet, a, a_min=None, a_max=None: _clip(sheet, a, a_min, a_max),
    np.round: _round,
    np.around: _round,
    np.isin: _isin,
    np.digitize: _digitize,
    np.interp: _interp,
    np.column_stack: _column_stack,
    pd.cut: _cut,
    pd.Categorical: lambda sheet, values, categories=None, ordered=None: values,
    pd.isna: _isna,
    pd.notna: _notna,
    special.expit: _expit,
    special.logit: _logit,
    abs: partial(_ufunc, np.absolute),
    pow: partial(operation, "**"),
    round: _round,
}

_OPERATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OPERATIONS |= {"add": "+", "sub": "-", "mul": "*", "div": "/", "truediv": "/", "pow": "**", "mod": "%"}

METHODS: dict[str, Writer] = {
    **{name: partial(operation, symbol) for name, symbol in _OPERATIONS.items()},
    **{f"str.{name}": partial(_own_method, name) for name in ("lower", "upper", "strip", "title")},
    **{f"str.{name}": partial(_own_method, name, is_flag=True) for name in ("startswith", "endswith")},
    "str.contains": _contains,
    "str.len": lambda sheet, x: call("len", x),
    "dt.total_seconds": partial(_own_method, "total_seconds"),
    "abs": partial(_ufunc, np.absolute),
    "astype": _astype,
    "between": _between,
    "clip": _clip,
    "fillna": _fillna,
    "isin": _isin,
    "isna": _isna,
    "isnull": _isna,
    "notna": _notna,
    "notnull": _notna,
    "map": lambda sheet, x, table: looked_up(x, _mapping(table), np.nan),
    "mask": lambda sheet, x, cond, other=np.nan: chosen(cond, other, x),
    "where": lambda sheet, x, cond, other=np.nan: chosen(cond, x, other),
    "replace": _replace,
    "round": _round,
    "to_numpy": _same,
}

ATTRIBUTES: dict[str, Writer] = {
    **{f"dt.{name}": partial(_own_attribute, name) for name in ("year", "month", "day", "hour", "minute", "days")},
    **{f"dt.{name}": partial(_own_method, "weekday") for name in ("dayofweek", "day_of_week", "weekday")},
    **{f"dt.{name}": partial(_own_attribute, "timetuple().tm_yday") for name in ("dayofyear", "day_of_year")},
    "dt.quarter": lambda sheet, x: arithmetic(arithmetic(_own_attribute("month", sheet, x), "+", 2), "//", 3),
    "values": _same,
}


# patsy's own transforms cannot be given a method ``written``, so theirs stand here.


def _each_column(function: Writer, x: Any, *constants: Any) -> Scalar | Matrix:
    columns = Matrix(map(function, _columns(x), *(np.asarray(values, float).tolist() for values in constants)))
    return columns if isinstance(x, Matrix) else columns[0]


def _center(learned: Any, sheet: Sheet, x: Any) -> Scalar | Matrix:
    means = learned._sum / learned._count  # noqa: SLF001
    return _each_column(lambda column, mean: scalars.shifted(sheet.number(column), mean), x, means)


def _standardize(
    learned: Any, sheet: Sheet, x: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Scalar | Matrix:
    def standardized(column: Scalar, mean: float, sd: float) -> Scalar:
        column = scalars.shifted(sheet.number(column), mean) if center else sheet.number(column)
        return arithmetic(column, "/", sd) if rescale else column

    return _each_column(standardized, x, learned.current_mean, np.sqrt(learned.current_M2 / (learned.current_n - ddof)))


def _tensor_product(learned: Any, sheet: Sheet, *margins: Any, constraints: Any = None) -> Matrix:
    rows: list[tuple[Scalar, ...]] = [()]
    for margin in margins:
        rows = [(*factors, column) for factors in rows for column in _columns(margin)]
    products = Matrix(map(scalars.product, rows))
    if (constraints := learned._constraints) is None:  # noqa: SLF001
        return products
    # The columns are products @ Q[:, k:]. Q is made of k reflections, so it differs from the identity by a matrix of
    # rank k: each column is one product, plus multiples of k sums that all of them share.
    k = len(constraints)
    q = linalg.qr(np.transpose(constraints))[0]
    u, sizes, v = np.linalg.svd((q - np.eye(len(q)))[:, k:], full_matrices=False)
    sums = [sheet.define("te_sum", scalars.weighted_sum(products, weights)) for weights in (u * sizes).T[:k]]
    return Matrix(scalars.weighted_sum([one, *sums], [1, *weights]) for one, weights in zip(products[k:], v[:k].T))


TRANSFORMS: dict[type, Writer] = {Center: _center, Standardize: _standardize, TE: _tensor_product}
