"""Reading and rewriting Python expressions without recursion, since a sum of n columns is a tree n deep."""

import ast
import re
from collections.abc import Callable

from .tokens import CLOSING, OPENING, without_strings

MAX_DEPTH = 500
# Some versions of Python's own parser crash on a far longer chain, so that is refused unread.
_MAX_CHAIN_WORDS = 10 * MAX_DEPTH
_WORDS = re.compile(r"\w+|\S")
_UNPARSED_AT_ONCE = 40  # levels; ast.unparse recurses
_MAY_BE_BRACKETED = (ast.BinOp, ast.UnaryOp, ast.Call, ast.Attribute, ast.Subscript, ast.IfExp, ast.Lambda)


def _too_deep() -> ValueError:
    return ValueError(
        f"The formula is nested too deeply: the limit is {MAX_DEPTH} operations in a chain within one expression. "
        "Compute the expression beforehand, as a column."
    )


def _longest_chain(text: str) -> int:
    """A bound on the depth of the tree: the words between two commas, plus the longest chain in their brackets."""
    enclosing: list[tuple[int, int, int]] = []
    words = 0
    inner = 0
    longest = 0
    for word in _WORDS.findall(without_strings(text)):
        if word in OPENING:
            enclosing.append((words + 1, inner, longest))
            words = inner = longest = 0
        elif word in CLOSING and enclosing:
            closed = max(longest, words + inner)
            words, inner, longest = enclosing.pop()
            inner = max(inner, closed)
        elif word == ",":
            longest = max(longest, words + inner)
            words = inner = 0
        else:
            words += 1
    return max(longest, words + inner)


def _levels(tree: ast.AST) -> list[list[ast.AST]]:
    """The nodes of a tree by their depth."""
    levels = [[tree]]
    while children := [child for node in levels[-1] for child in ast.iter_child_nodes(node)]:
        levels.append(children)
    return levels


def _bracketed(text: str) -> str:
    return f"({text}\n)"


def source_of(text: str, node: ast.AST) -> str:
    """How a node of the parsed ``text`` is written there."""
    return str(ast.get_source_segment(_bracketed(text), node))


def parse_expression(text: str) -> ast.expr:
    """Parse an expression within the limit on nesting. Raises SyntaxError if it is not Python."""
    if len(text) > _MAX_CHAIN_WORDS and _longest_chain(text) > _MAX_CHAIN_WORDS:
        raise _too_deep()
    try:
        tree = ast.parse(_bracketed(text), mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except ValueError as error:  # such as a null character
        raise SyntaxError(str(error)) from None
    # The call around a chain, its first operand and that one's context are levels too.
    if len(_levels(tree)) > MAX_DEPTH + 3:
        raise _too_deep()
    return tree


def rewrite(tree: ast.expr, replace: Callable[[ast.AST], ast.AST]) -> ast.expr:
    """Replace each node in place, parents first and from left to right, then go on with the replacement's children."""
    root = ast.Expression(tree)
    pending: list[tuple[ast.AST, str, int | None]] = [(root, "body", None)]
    while pending:
        parent, field, position = pending.pop()
        if position is None:
            node = replace(getattr(parent, field))
            setattr(parent, field, node)
        else:
            siblings = getattr(parent, field)
            node = siblings[position] = replace(siblings[position])
        pending += reversed(_child_places(node))
    return root.body


def _child_places(node: ast.AST) -> list[tuple[ast.AST, str, int | None]]:
    places: list[tuple[ast.AST, str, int | None]] = []
    for field, value in ast.iter_fields(node):
        if isinstance(value, ast.AST):
            places.append((node, field, None))
        elif isinstance(value, list):
            places += [(node, field, i) for i, item in enumerate(value) if isinstance(item, ast.AST)]
    return places


def unparse(tree: ast.expr) -> str:
    """The text of a tree. A deep one is written in slices from the bottom up, and is used up by that."""
    levels = _levels(tree)
    written: dict[ast.AST, str] = {}

    def as_text(node: ast.AST) -> ast.AST:
        return ast.Name(written[node], ast.Load()) if node in written else node

    for depth in reversed(range(_UNPARSED_AT_ONCE, len(levels), _UNPARSED_AT_ONCE)):
        for node in levels[depth]:
            if isinstance(node, _MAY_BE_BRACKETED):
                written[node] = f"({ast.unparse(rewrite(node, as_text))})"
    return ast.unparse(rewrite(tree, as_text) if written else tree)
