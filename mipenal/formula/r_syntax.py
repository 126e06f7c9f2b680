"""The Python forms of what R's users write, and the R that can be told from the text alone."""

import ast
import re

from .tokens import shortened, without_strings

POWER = (
    "^ is not a power in Python: write I(x**2) for the power of a column, and (a + b)**2 for interactions up to "
    "that order."
)
RANDOM_EFFECT = (
    "A formula has no random effects such as (1|site): pass groups='site' for errors that allow for clusters, or fit "
    "a mixed model to each imputation and combine the fits with mipenal.pool()."
)
CONDITIONS = "To combine conditions, put each in parentheses, as in I((a > 1) & (b == 0)) or I((a > 1) | (b == 0))."
NEGATION = "To negate a condition write I(~(x > 1)) or I(x == 0)."

# With df=, cr would space its knots by the distinct values, and not by the subjects as R does.
_SPLINE = "cr(x, knots=[b, c], lower_bound=a, upper_bound=d, constraints='center'), where a, b, c and d are the numbers"
_FUNCTIONS = {
    **{name: f"np.{name}(x)" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "floor")},
    **dict.fromkeys(("factor", "as.factor", "as.character"), "C(x)"),
    "as.numeric": "I(x.astype(float)), or I(x.cat.codes + 1) for the codes of a category",
    "as.integer": "np.trunc(x)",
    "rcs": f"{_SPLINE} x.quantile([0.05, 0.35, 0.65, 0.95]); that is rcs(x, 4)",
    "ns": f"{_SPLINE} x.quantile([0, 1/3, 2/3, 1]); that is ns(x, 3)",
    **dict.fromkeys(("s", "pspline"), "bs(x, df=4), a spline without a penalty"),
    **dict.fromkeys(("poly", "pol"), "x + I(x**2), or center(x) + I(center(x)**2)"),
    "ordered": "C(x, Poly)",
    "relevel": "C(x, Treatment('reference'))",
    "offset": "the option offset='column', outside the formula",
    "strata": "the option strata='column', outside the formula",
    "cluster": "the option groups='column', outside the formula",
    "tt": "a row for each period, with Surv(start, stop, event) and a column that changes between them",
    "Surv": "it alone on the left side, as in 'Surv(time, event) ~ x'",
    "cbind": "the successes alone, with family='binomial' and trials= for their total; for predictors, a + b",
    "ifelse": "np.where(condition, a, b)",
    "cut": "pd.cut(x, [0, 50, 65, np.inf]), with fixed cut points",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "interaction": "C(a):C(b)",
    "c": "a list, such as [1, 2]",
}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "Inf": "np.inf", "NULL": "None"}
_SYNTAX = {
    r"\|\|": f"{RANDOM_EFFECT} {CONDITIONS}",
    r"&&": CONDITIONS,
    r"%in%": "For R's %in% write I(x.isin([1, 2])), or a/b for nested terms.",
    r"%%|%/%": "For R's %% and %/% write I(x % 2) and I(x // 2).",
    r"\^": POWER,
    r"!(?!=)": f"Python has no ! operator. {NEGATION}",
    r"\$": "For R's data$x write the column's name alone.",
    r"`": "For R's `a name` write Q('a name').",
    r"\|": f"{RANDOM_EFFECT} {CONDITIONS}",
    r"&": CONDITIONS,
}
_CALLED = re.compile(r"(?<![\w.])([\w.]+)\s*\(")
# With 0/1 operands, a & b == 1 means the same whichever operator binds first.
_TESTS_OF_TRUTH = ((ast.Eq, 1), (ast.Gt, 0), (ast.NotEq, 0), (ast.GtE, 1))


def name_advice(name: str, called: bool) -> str:
    """A sentence with the Python form of one of R's functions or constants, or nothing."""
    if called and name in _FUNCTIONS:
        return f" For R's {name}() write {_FUNCTIONS[name]}."
    if not called and name in _CONSTANTS:
        return f" For R's {name} write {_CONSTANTS[name]}."
    return ""


def syntax_advice(text: str) -> str:
    """A sentence with the Python form of the R in some text that is not Python, or nothing."""
    code = without_strings(text)
    for name in _CALLED.findall(code):
        if "." in name and name in _FUNCTIONS:
            return name_advice(name, called=True)
    return next((f" {advice}" for pattern, advice in _SYNTAX.items() if re.search(pattern, code)), "")


def refuse_misread_logic(tree: ast.expr, text: str) -> None:
    """Refuse the uses of ``|`` and ``&`` that mean something else in R even if all operands are 0 or 1."""
    if "|" not in text and "&" not in text:
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and _compares_bare_logic(node):
            raise ValueError(
                f"In {shortened(text)!r} of the formula, Python would apply & or | before the comparison. {CONDITIONS}"
            )
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr) and _is_intercept(node.left):
            raise ValueError(f"The formula holds {shortened(text)!r}. {RANDOM_EFFECT}")


def _is_intercept(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value == 1


def _is_logic(node: ast.expr) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _compares_bare_logic(node: ast.Compare) -> bool:
    # Parentheses leave no node, but they move an operand's edge away from the comparison's.
    last = node.comparators[-1]
    if _is_logic(last) and last.end_col_offset == node.end_col_offset:
        return True
    if len(node.ops) > 1:
        return any(map(_is_logic, node.comparators))
    if not _is_logic(node.left) or node.left.col_offset != node.col_offset:
        return False
    return not isinstance(last, ast.Constant) or (type(node.ops[0]), last.value) not in _TESTS_OF_TRUTH
