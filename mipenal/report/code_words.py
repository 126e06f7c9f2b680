"""The user's expressions in a paper's words: "log(Bilirubin)" for ``np.log(bili)``, and never Python's own syntax."""

import ast
from collections.abc import Mapping

from .record import Code
from .wording import joined

SPLINES = ("bs", "cr", "cc")  # the functions whose first argument gets knots
CURVES = (*SPLINES, "te", "ns", "rcs", "poly")

_ARITHMETIC = {ast.Add: "+", ast.Sub: "−", ast.Mult: "×", ast.Div: "/", ast.Mod: "modulo"}
_COMPARISONS = {ast.Eq: "=", ast.NotEq: "other than", ast.Lt: "<", ast.LtE: "≤", ast.Gt: ">", ast.GtE: "≥"}
_CONNECTIVES = {ast.BitAnd: "and", ast.And: "and", ast.BitOr: "or", ast.Or: "or"}
_POWERS: dict[object, str] = {2: "²", 3: "³"}

# How tightly a phrase binds. One that binds less than its place asks for gets parentheses.
_LOOSE, _OR, _AND, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)

# Functions and methods that change how a value is coded, but not what it is.
_CODINGS = {"I", "C", "factor", "astype", "cut", "qcut", "Categorical", "to_numpy", "asarray", "array", *CURVES}
# Words for functions, methods and attributes, by name and number of arguments. A method's first is its object.
_PATTERNS = {
    ("standardize", 1): "{} (standardised)",
    ("scale", 1): "{} (standardised)",
    ("center", 1): "{} (centred)",
    ("log1p", 1): "log(1 + {})",
    ("abs", 1): "|{}|",
    ("absolute", 1): "|{}|",
    ("sqrt", 1): "square root of {}",
    ("square", 1): "square of {}",
    ("round", 1): "{} (rounded)",
    ("round", 2): "{} (rounded)",
    ("floor", 1): "{} (rounded down)",
    ("ceil", 1): "{} (rounded up)",
    ("minimum", 2): "the lesser of {} and {}",
    ("maximum", 2): "the greater of {} and {}",
    ("where", 3): "{1} if {0}, otherwise {2}",
    ("clip", 3): "{} (limited to between {} and {})",
    ("between", 3): "{} from {} to {}",
    ("fillna", 2): "{} (or {} if unknown)",
    ("notna", 1): "{} known",
    ("notnull", 1): "{} known",
    ("isna", 1): "{} unknown",
    ("isnull", 1): "{} unknown",
    ("isnan", 1): "{} unknown",
    ("mean", 1): "mean of {}",
    ("median", 1): "median of {}",
    ("std", 1): "SD of {}",
    ("codes", 1): "{} (per level)",
    ("days", 1): "{} (days)",
    ("year", 1): "year of {}",
    ("month", 1): "month of {}",
}
_METHOD_COMPARISONS = {"eq": ast.Eq, "ne": ast.NotEq, "lt": ast.Lt, "le": ast.LtE, "gt": ast.Gt, "ge": ast.GtE}
_ACCESSORS = ("cat", "dt", "values")
_MODULES = ("np", "numpy", "pd", "pandas", "math", "special")


class _NoWordsError(Exception):
    """Some part of an expression has no plain wording."""


def _parsed(text: str) -> ast.expr | None:
    try:
        return ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        return None


def _called(call: ast.Call) -> str:
    function = call.func
    return function.attr if isinstance(function, ast.Attribute) else getattr(function, "id", "")


class _Speaker:
    """Words for the nodes of one expression, each with how tightly it binds."""

    def __init__(self, code: Code, labels: Mapping[str, str]) -> None:
        self.columns = set(code.columns)
        self.labels = labels

    def column(self, node: ast.expr) -> str | None:
        """The column that a node names, as it stands or as ``Q("a name")``."""
        if isinstance(node, ast.Call) and _called(node) == "Q" and node.args:
            return str(getattr(node.args[0], "value", ""))
        is_name = isinstance(node, ast.Name | ast.Attribute)
        return name if is_name and (name := ast.unparse(node)) in self.columns else None

    def words(self, node: ast.expr, place: int = _LOOSE) -> str:
        text, binding = self._phrase(node)
        return f"({text})" if binding < place else text

    def _phrase(self, node: ast.expr) -> tuple[str, int]:
        if (column := self.column(node)) is not None:
            return self.labels.get(column, column), _ATOM
        match node:
            case ast.Constant(value=value):
                return (f"{value:.10g}" if isinstance(value, float) else str(value)), _ATOM
            case ast.Name(id=name):  # a constant of the user's
                return name, _ATOM
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return f"−{self.words(operand, _POWER)}", _PRODUCT
            case ast.UnaryOp(op=ast.Invert() | ast.Not(), operand=operand):
                return f"not {self.words(operand, _ATOM)}", _COMPARISON
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _CONNECTIVES:
                return self._connected(operator, [left, right])
            case ast.BoolOp(op=operator, values=values):
                return self._connected(operator, values)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.Compare(left=left, ops=operators, comparators=others):
                return self._compared(left, [type(operator) for operator in operators], others)
            case ast.Attribute(value=ast.Name(id=module), attr="pi" | "inf" as name) if module in _MODULES:
                return {"pi": "π", "inf": "infinity"}[name], _ATOM
            case ast.Attribute(value=value, attr=name):
                return self._phrase(value) if name in _ACCESSORS else self._patterned(name, [value])
            case ast.Call():
                return self._call(node)
        raise _NoWordsError

    def _connected(self, operator: ast.AST, parts: list[ast.expr]) -> tuple[str, int]:
        word = _CONNECTIVES[type(operator)]
        binding = _AND if word == "and" else _OR
        # A reader does not know that "and" binds first, so the other connective always gets parentheses.
        phrases = [self._phrase(part) for part in parts]
        texts = [f"({text})" if inner < _COMPARISON and inner != binding else text for text, inner in phrases]
        return f" {word} ".join(texts), binding

    def _arithmetic(self, node: ast.BinOp) -> tuple[str, int]:
        if isinstance(node.op, ast.Pow):
            base = self.words(node.left, _ATOM)
            if isinstance(node.right, ast.Constant) and node.right.value in _POWERS:
                return base + _POWERS[node.right.value], _POWER
            return f"{base}^{self.words(node.right, _ATOM)}", _POWER
        if isinstance(node.op, ast.FloorDiv):
            return f"{self.words(node.left, _PRODUCT)} / {self.words(node.right, _POWER)}, rounded down", _LOOSE
        if type(node.op) not in _ARITHMETIC:
            raise _NoWordsError
        binding = _SUM if isinstance(node.op, ast.Add | ast.Sub) else _PRODUCT
        left, right = self.words(node.left, binding), self.words(node.right, binding + 1)
        return f"{left} {_ARITHMETIC[type(node.op)]} {right}", binding

    def _level(self, variable: ast.expr, node: ast.expr) -> str:
        """A value that ``variable`` is compared with, under the label of that level if it has one."""
        text = self.words(node, _SUM)
        return self.labels.get(f"{self.column(variable)}[{text}]", text)

    def _compared(self, left: ast.expr, operators: list[type], others: list[ast.expr]) -> tuple[str, int]:
        text = self.words(left, _SUM)
        for operator, other in zip(operators, others):
            if operator not in _COMPARISONS:
                raise _NoWordsError
            value = self._level(left, other) if operator in (ast.Eq, ast.NotEq) else self.words(other, _SUM)
            text += f" {_COMPARISONS[operator]} {value}"
        return text, _COMPARISON

    def _patterned(self, name: str, arguments: list[ast.expr]) -> tuple[str, int]:
        if (pattern := _PATTERNS.get((name, len(arguments)))) is None:
            raise _NoWordsError
        # A sum needs no parentheses inside brackets, nor does a condition after "if".
        place = _SUM if pattern.endswith(("{})", "|")) and not pattern.startswith("{") else _POWER
        text = pattern.format(*(self.words(argument, _OR if name == "where" else place) for argument in arguments))
        if pattern[-1] in ")|":
            return text, _ATOM
        return text, _LOOSE if "," in pattern else _COMPARISON

    def _call(self, call: ast.Call) -> tuple[str, int]:
        name = _called(call)
        arguments = list(call.args)
        is_method = isinstance(call.func, ast.Attribute) and ast.unparse(call.func.value) not in _MODULES
        if isinstance(call.func, ast.Attribute) and is_method:
            arguments.insert(0, call.func.value)
        if not arguments:
            raise _NoWordsError
        if name == "te":
            return " × ".join(map(self.words, arguments)), _LOOSE
        if name in _CODINGS:
            return self._phrase(arguments[0])
        if call.keywords:
            raise _NoWordsError
        if name in _METHOD_COMPARISONS and len(arguments) == 2:
            return self._compared(arguments[0], [_METHOD_COMPARISONS[name]], arguments[1:])
        if name == "isin" and isinstance(listed := arguments[-1], ast.List | ast.Tuple | ast.Set):
            levels = [self._level(arguments[0], value) for value in listed.elts]
            return f"{self.words(arguments[0], _SUM)} = {' or '.join(levels)}", _OR if levels[1:] else _COMPARISON
        if is_method or name == "where" or (name, len(arguments)) in _PATTERNS:
            if is_method and name == "where":  # a column's own method takes other arguments than NumPy's function
                raise _NoWordsError
            return self._patterned(name, arguments)
        return f"{name}({', '.join(map(self.words, arguments))})", _ATOM


def plain_words(code: Code, labels: Mapping[str, str]) -> str | None:
    """The label of the whole expression, or else its wording. None if it has neither, as a function has not."""
    if code.text in labels or code.text in code.columns:
        return labels.get(code.text, code.text)
    tree = _parsed(code.text)
    if tree is None or (isinstance(tree, ast.Name) and code.columns):  # the name of a function of the frame
        return None
    try:
        return _Speaker(code, labels).words(tree)
    except (_NoWordsError, RecursionError):  # the second, for a sum of hundreds of columns
        return None


def column_list(columns: tuple[str, ...], labels: Mapping[str, str]) -> str:
    return joined([labels.get(column, column) for column in columns])


def in_words(code: Code, labels: Mapping[str, str]) -> str:
    """The wording of an expression or, failing that, of what it reads."""
    if (words := plain_words(code, labels)) is not None:
        return words
    return f"a function of {column_list(code.columns, labels)}" if code.columns else code.text


def outer_function(text: str) -> str | None:
    """The name of the function that an expression calls last."""
    tree = _parsed(text)
    return _called(tree) if isinstance(tree, ast.Call) else None


def coded_column(code: Code) -> str | None:
    """The column that ``C(x, ...)`` or ``Q("x")`` takes as it is."""
    node = _parsed(code.text)
    while isinstance(node, ast.Call) and _called(node) in ("C", "factor") and node.args:
        node = node.args[0]
    return None if node is None else _Speaker(code, {}).column(node)


def spline_arguments(code: Code) -> list[Code]:
    """What each spline in an expression is of, from left to right."""
    tree = _parsed(code.text)
    nodes = [] if tree is None else ast.walk(tree)
    calls = [node for node in nodes if isinstance(node, ast.Call) and _called(node) in SPLINES and node.args]
    return [Code(ast.unparse(call.args[0]), code.columns) for call in sorted(calls, key=lambda call: call.col_offset)]
