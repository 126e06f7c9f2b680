"""Reports as LaTeX. Whatever a name holds, it stays text."""

import re
import unicodedata
from collections.abc import Sequence

from .parts import Part, Picture, Prose
from .table_cells import Cell, Number, Table, cell_text, fact_rows, left_aligned

_ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After \\ or a rule, a bracket or star would be read as an argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "{-}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "µ": r"$\mu$",
    "×": r"$\times$",
    "–": "{--}",
    "`": r"\textasciigrave{}",
}
# Greek letters that have a LaTeX command, by their Unicode names.
_GREEK = re.compile(
    r"GREEK (?:SMALL LETTER (?!OMICRON|FINAL)(?P<small>\w+)"
    r"|CAPITAL LETTER (?P<capital>DELTA|GAMMA|SIGMA|OMEGA|PHI|THETA))"
)
_MINUS_SIGN = re.compile(r"(?<![\w.])-(?=\d|inf)")  # not the one in an exponent
_EXPONENT = re.compile(r"e(-?)\+?0*(\d+)")
_PREAMBLE = [
    r"\documentclass{article}",
    r"\usepackage[T1]{fontenc}",
    r"\usepackage[margin=2cm]{geometry}",
    r"\usepackage{lmodern,array,booktabs,longtable,graphicx}",
    r"\setlength{\parindent}{0pt}\setlength{\parskip}{4pt}\setlength{\emergencystretch}{3em}",
    r"\begin{document}",
]
# Starts a new page if fewer than ten lines are left, so that a title stays with its table.
_ROOM = r"\par\vskip 0pt plus 10\baselineskip\penalty-200\vskip 0pt plus -10\baselineskip"
_LONGEST_UNWRAPPED_NAME = 34
_WRAPPING_COLUMN = r">{\raggedright\arraybackslash}p{0.38\linewidth}"


def _character(character: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(character, ""))
    if greek is None:
        return _ESCAPES.get(character, character)
    if greek["capital"]:
        return f"$\\{greek['capital'].title()}$"
    command = greek["small"].lower().replace("lamda", "lambda")  # Unicode spells it without the b
    return f"$\\{command}$"


def _cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        text = cell.text.replace("<", "$<$").replace("%", r"\%")
        text = _MINUS_SIGN.sub("$-$", text).replace("–", "--")
        return _EXPONENT.sub(r"$\\times10^{\1\2}$", text)
    return "".join(map(_character, cell_text(cell)))


def _row(cells: Sequence[Cell]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _span_lines(table: Table) -> list[str]:
    cells = [rf"\multicolumn{{{count}}}{{c}}{{{_cell(text)}}}" for text, count in table.span_row()]
    rules = [rf"\cmidrule(lr){{{first + 1}-{first + count}}}" for _, first, count in table.spans]
    return [" & ".join(cells) + r" \\", " ".join(rules)] if cells else []


def _table_lines(table: Table) -> list[str]:
    columns = ["l" if left else "r" for left in left_aligned(table)]
    names = [cell_text(row[0]) for row in table.rows]
    if any(len(name) > _LONGEST_UNWRAPPED_NAME for name in names):
        columns[0] = _WRAPPING_COLUMN

    lines = [r"\begin{longtable}{" + "".join(columns) + "}"]
    if table.caption:
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{{_cell(table.caption)}}} \\")
    lines += [r"\toprule", *_span_lines(table), _row(table.header), r"\midrule", r"\endhead"]
    nested = table.nested
    for position, row in enumerate(table.rows):
        if position > 0 and (row[0] == "" or position in nested):
            # Such a row continues the one above it, so no page may break between them.
            lines[-1] += "*"
        lines.append((r"\quad " if position in nested else "") + _row(row))
    lines += [r"\bottomrule", r"\end{longtable}"]
    return lines


def render_latex(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    lines = [
        r"% Needs \usepackage{array,booktabs,longtable}",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}",
        # A wide table stays centred, and reaches into both margins.
        r"\LTleft=0pt plus 1fil minus 1fil \LTright=\LTleft",
        r"\begin{center}",
        rf"\textbf{{{_cell(title)}}}\par\medskip",
        *([r"\begin{tabular}{llll}", *map(_row, fact_rows(facts)), r"\end{tabular}"] if facts else []),
        r"\end{center}",
    ]
    for table in tables:
        lines += _table_lines(table)
    for note in notes:
        lines.append(rf"\noindent {_cell(note)}\par")
    lines.append(r"\endgroup")
    return "\n".join(lines) + "\n"


def latex_document(parts: Sequence[Part]) -> str:
    """A document that compiles beside the PDF files of its figures."""
    lines = list(_PREAMBLE)
    for part in parts:
        if isinstance(part, Prose):
            lines += [rf"\section*{{{_cell(part.heading)}}}"] if part.heading else []
            lines += [_cell(paragraph) + "\n" for paragraph in part.paragraphs]
        elif isinstance(part, Picture):
            image = rf"\includegraphics[width={part.inches:.1f}in]{{{part.stem}.pdf}}"
            lines += [r"\begin{center}", rf"{image}\\*", _cell(part.caption), r"\end{center}"]
        else:
            lines += [_ROOM, render_latex(*part)]
    return "\n".join([*lines, r"\end{document}"]) + "\n"
