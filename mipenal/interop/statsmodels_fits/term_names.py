"""What the names of another program's coefficients say of their terms."""

import re
from collections.abc import Mapping, Sequence

from ...formula.coefficient_names import interaction_parts
from ...report.term_rows import TermFacts, VariableFacts

_COLUMN = re.compile(r"(?<![\w.'\"])[^\W\d]\w*(?![\w.(='\"])")
UNKNOWN_LEVEL = "Other"  # the reference, if the fits do not name it


def _variable(name: str, columns: Sequence[str], levels: tuple[str, ...] | None) -> VariableFacts:
    parts = [part for column in columns for part in interaction_parts(column) if part.startswith(f"{name}[")]
    suffixes = list(dict.fromkeys(part[len(name) + 1 : -1] for part in parts))
    # NominalGEE adds the outcome's level in further brackets.
    if levels is None and suffixes and all(suffix.startswith("T.") and "][" not in suffix for suffix in suffixes):
        levels = (UNKNOWN_LEVEL, *(suffix[2:] for suffix in suffixes))
    width = 1 if levels else max(len(suffixes), 1)
    return VariableFacts(name, tuple(_COLUMN.findall(name)[:1]) if "(" in name else (name,), levels, width)


def term_from_names(name: str, columns: Sequence[str], levels: Mapping[str, tuple[str, ...]]) -> TermFacts:
    variables = tuple(_variable(part, columns, levels.get(part)) for part in interaction_parts(name))
    return TermFacts(name, variables, tuple(columns))
