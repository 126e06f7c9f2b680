"""The text of a formula, cut into operators and factors."""

import re

MAX_BRACKETS = 100
OPERATORS = frozenset({"**", "-", "+", "*", "/", ":", "~"})
STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
OPENING = frozenset("([{")
CLOSING = frozenset(")]}")
_SYMBOL = r"\*\*|[-+*/:~()\[\]{}]"
# An escaped quote opens no string, or each would start another search to the end of the text.
_ESCAPE = r"""\\["'\\]"""
_OTHER = r"""[^-+*/:~()\[\]{}"'\\]+|."""
_PIECES = re.compile("|".join([_SYMBOL, STRING, _ESCAPE, _OTHER]), re.DOTALL)
_STRINGS = re.compile(f"({STRING})|{_ESCAPE}", re.DOTALL)
_LINE_BREAKS = re.compile(rf"({STRING}|{_ESCAPE})|\\?(?:\r\n?|\n)", re.DOTALL)


def shortened(text: str) -> str:
    """Text of a length that suits a message."""
    return text if len(text) <= 200 else f"{text[:200]}..."


def without_strings(text: str) -> str:
    """The text with its string literals emptied, to search it for syntax."""
    return _STRINGS.sub("''", text)


def on_one_line(text: str) -> str:
    """The text with spaces for the line breaks outside its strings."""
    return _LINE_BREAKS.sub(lambda match: match[1] or " ", text)


def tokenise(text: str) -> list[str]:
    """Split into operators, grouping parentheses and the text of each factor."""
    tokens: list[str] = []
    factor: list[str] = []
    open_groups = 0
    open_in_factor = 0
    for piece in _PIECES.findall(text):
        is_grouping = piece == ")" or (piece == "(" and not factor)
        if open_in_factor == 0 and (piece in OPERATORS or is_grouping):
            if factor:
                tokens.append("".join(factor).strip())
                factor = []
            tokens.append(piece)
            if not is_grouping:
                continue
            open_groups += 1 if piece == "(" else -1
        elif factor or not piece.isspace():
            factor.append(piece)
            open_in_factor += (piece in OPENING) - (piece in CLOSING)
        if open_groups + open_in_factor > MAX_BRACKETS:
            raise ValueError(
                f"The formula is nested too deeply: the limit is {MAX_BRACKETS} brackets within each other. "
                "Compute the expression beforehand, as a column."
            )
    last = "".join(factor).strip()
    if open_in_factor:
        raise ValueError(f"The formula has unbalanced brackets in {shortened(last)!r}.")
    return [*tokens, last] if last else tokens
