"""A sheet as Python source that stands alone."""

import ast
from collections.abc import Iterable, Iterator, Mapping, Sequence

from .scalars import SIGN, Scalar, listed, literal
from .sheet import Check, Curve, Definition, Input, Reading, Sheet
from .vocabulary import UFUNCS

INDENT = "    "

# A program gets those that it calls.
_HELPERS = {
    "read": '''
def read(row, name, rule=None):
    """A value of the row. If it is lacking, the rule computes it."""
    value = row.get(name)
    if is_gap(value) and rule is not None:
        value = rule(row)
    if is_gap(value):
        raise ValueError(f"The row has no value for {name!r}. The equation needs every predictor.")
    if isinstance(value, (bool, bool_)):
        return bool_(value)
    if isinstance(value, numbers.Number):
        if abs(value) == inf:
            raise ValueError(f"{name!r} is infinite.")
        return value if isinstance(value, numbers.Integral) and abs(value) > 2**53 else float64(value)
    if isinstance(value, datetime64):
        return value.astype("datetime64[us]").item()
    return str(value) if type(value).__name__ in ("Interval", "Period") else value
''',
    "read_number": """
def read_number(row, name, rule=None):
    value = read(row, name, rule)
    if not isinstance(value, (numbers.Real, bool_)):
        raise ValueError(f"{name!r} must be a number, not {value!r}.")
    return value if isinstance(value, bool_) else float64(value)
""",
    "read_flag": """
def read_flag(row, name, rule=None):
    value = read(row, name, rule)
    if value not in (0, 1):
        raise ValueError(f"{name!r} must be True or False, not {value}.")
    return bool(value)
""",
    "is_gap": """
def is_gap(value):
    return value is None or type(value).__name__ == "NAType" or bool(value != value)
""",
    "require_level": """
def require_level(name, value, levels):
    if value not in levels:
        shown = value.item() if hasattr(value, "item") else value
        raise ValueError(f"{name} has the unknown level {shown!r}. Its levels are {levels}.")
""",
    "require_finite": """
def require_finite(name, value):
    if not isfinite(float(value)):
        raise ValueError(f"{name} is NaN or infinite for this row.")
""",
    "binary": """
def binary(value):
    if value not in (0, 1):
        raise ValueError(f"A condition must be 0, 1, True or False, not {value}.")
    return bool_(value) if isinstance(value, (bool, bool_)) else int(value)
""",
    "opposite": """
def opposite(value):
    value = binary(value)
    return ~value if isinstance(value, bool_) else 1 - value
""",
    "spline": '''
def spline(name, x, pieces):
    """Each piece has its ends, its origin, and for each column the coefficients of 1, t, t**2... at t = x - origin."""
    for start, stop, origin, columns in reversed(pieces):
        if start <= x <= stop:
            return [sum(c * (x - origin) ** k for k, c in enumerate(column)) for column in columns]
    raise ValueError(f"{name} is {x}, but its spline has values only from {pieces[0][0]} to {pieces[-1][1]}.")
''',
}
_MODULES = ("datetime", "numbers", "re")
_FROM = {
    "math": {"erfc"},
    "numpy": {*UFUNCS.values(), "around", "bool_", "datetime64", "errstate", "float64", "inf", "interp", "nan"},
}
# No symbol may hide one of these.
RESERVED = {"row", "lp", "bool", "float", "int", "len", *_HELPERS, *_MODULES, *_FROM["math"], *_FROM["numpy"]}
_DESCRIPTION = "A prediction model, written out by mipenal. Call predict with a dict of one subject's values."


def _function_text(signature: str, lines: Iterable[str]) -> str:
    """NumPy's warnings are off, since what is not finite gets an error of its own."""
    body = "".join(f"{INDENT}{line}\n" if line else "\n" for line in lines)
    return f'@errstate(all="ignore")\ndef {signature}:\n{body}'


def _pieces_text(curve: Curve) -> str:
    lines = [f"{curve.name} = ["]
    for piece in curve.pieces:
        lines.append(f"{INDENT}({literal(piece.start)}, {literal(piece.stop)}, {literal(piece.origin)}, [")
        lines += [f"{INDENT * 2}{listed(column)}," for column in piece.coef]
        lines.append(f"{INDENT}]),")
    return "\n".join([*lines, "]", ""])


class Program:
    """Gathers the constants and functions of the source, in the order in which they are added."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self._functions: dict[str, str] = {}  # the names that they got, by those that were wished

    def _lines(self, sheet: Sheet) -> Iterator[str]:
        """The statements of a sheet. The functions and constants that they need are added."""
        for entry in sheet.inputs.values():
            yield f"{entry.symbol} = {self._read(entry)}"
        for step in sheet.steps:
            match step:
                case Definition():
                    yield f"{step.symbol} = {step.value.text}"
                case Curve(argument=Scalar(text=x)):
                    self.parts.append(_pieces_text(step))
                    yield f"[{', '.join(step.symbols)}] = spline({literal(x)}, {x}, {step.name})"
                case Check(levels=None):
                    yield f"require_finite({literal(step.name)}, {step.value.text})"
                case Check(levels=levels) if levels is not None:
                    yield f"require_level({literal(step.name)}, {step.value.text}, {listed(levels)})"

    def _read(self, entry: Input) -> str:
        name = literal(entry.column)
        reader = "read_flag" if entry.is_flag else "read_number" if entry.is_number else "read"
        if entry.rule is not None:
            return f"{reader}(row, {name}, {self._function_of(f'compute_{entry.symbol}', entry.rule, entry.symbol)})"
        if (skip := entry.skip) is None:
            return f"{reader}(row, {name})"
        applies = self._function_of(f"has_{entry.symbol}", skip.sheet, skip.condition.text)
        return f"{skip.otherwise.text} if is_gap(row.get({name})) and not {applies}(row) else {reader}(row, {name})"

    def _function_of(self, wish: str, sheet: Sheet, value: str) -> str:
        """The name of a function that gives the value. It is added once."""
        if wish not in self._functions:
            self._functions[wish] = sheet.symbols.new(wish)
            self.add_reading(Reading(self._functions[wish], sheet, value))
        return self._functions[wish]

    def add_function(self, signature: str, lines: Iterable[str]) -> None:
        self.parts.append(_function_text(signature, lines))

    def add_reading(self, reading: Reading) -> None:
        self.add_function(f"{reading.name}(row)", [*self._lines(reading.sheet), f"return {reading.value}"])

    def add_linear_predictor(self, sheet: Sheet, values: Sequence[Scalar], coef: Iterable[float]) -> None:
        self.add_function("linear_predictor(row)", [*self._lines(sheet), "", *_sum(values, coef), "return float(lp)"])

    def add_linear_predictors(
        self, sheet: Sheet, values: Sequence[Scalar], coef: Mapping[str, Iterable[float]]
    ) -> None:
        """For a model with several equations. The function gives a dict of their linear predictors."""
        lines = [*self._lines(sheet), "", "lp = {}"]
        for equation, weights in coef.items():
            lines += _sum(values, weights, f"lp[{equation!r}]")
        self.add_function("linear_predictor(row)", [*lines, "return lp"])

    def source(self) -> str:
        parts = list(self.parts)
        used = _names("\n".join(parts))
        unused = dict(_HELPERS)
        while needed := [name for name in unused if name in used]:
            parts += [unused.pop(name).lstrip() for name in needed]
            used |= _names("\n".join(parts[-len(needed) :]))
        return "\n\n".join([f'"""{_DESCRIPTION}"""\n\n{_imports(used)}', *parts])


def _sum(values: Sequence[Scalar], coef: Iterable[float], total: str = "lp") -> list[str]:
    """A statement for each column, since Python cannot compile a sum of thousands."""
    lines = [f"{total} = 0.0"]
    for value, weight in zip(values, coef):
        lines.append(f"{total} += {literal(weight)}" + ("" if value.text == "1" else f" * {value.within(SIGN)}"))
    return lines


def _names(source: str) -> set[str]:
    return {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}


def _imports(used: set[str]) -> str:
    lines = [f"import {module}" for module in _MODULES if module in used]
    for module, offered in _FROM.items():
        if names := ", ".join(sorted(used & offered)):
            lines.append(f"from {module} import {names}")
    return "\n".join(lines) + "\n"
