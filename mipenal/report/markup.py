"""Reports as HTML, LaTeX and CSV. Whatever a name holds, it stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from html import escape

from .summary import Cell, Number, Summary, Table
from .text import cell_text, left_aligned

_RULE = "1.5px solid currentColor"
_TABLE = f'<table style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE};margin:0.6em 0">'


def _html_cell(cell: Cell, left: bool, tag: str = "td", style: str = "") -> str:
    style = f"text-align:{'left' if left else 'right;white-space:nowrap'};padding:0.15em 0.6em;{style}"
    return f'<{tag} style="{style}">{escape(cell_text(cell))}</{tag}>'


def _fact_rows(summary: Summary) -> list[list[str]]:
    pairs = [[f"{name}:", value] for name, value in summary.facts.items()]
    rows = (len(pairs) + 1) // 2
    return [left + right for left, right in zip(pairs[:rows], [*pairs[rows:], ["", ""]])]


def render_html(summary: Summary) -> str:
    # The classes stop a notebook from reading text between dollar signs as mathematics.
    lines = ['<div class="mipenal tex2jax_ignore mathjax_ignore" style="font-variant-numeric:tabular-nums">']
    lines += [f"<p><strong>{escape(summary.title)}</strong></p>", "<table>"]
    lines += [f"<tr>{''.join(_html_cell(cell, True) for cell in row)}</tr>" for row in _fact_rows(summary)]
    lines.append("</table>")
    for table in summary.tables:
        left = left_aligned(table)
        lines.append(_TABLE)
        if table.caption:
            lines.append(f'<caption style="text-align:left;caption-side:top">{escape(table.caption)}</caption>')
        header = (_html_cell(*column, "th", "border-bottom:1px solid") for column in zip(table.header, left))
        lines += [f"<thead><tr>{''.join(header)}</tr></thead>", "<tbody>"]
        lines += [f"<tr>{''.join(map(_html_cell, row, left))}</tr>" for row in table.rows]
        lines.append("</tbody></table>")
    lines += [f'<p style="font-size:90%;margin:0.2em 0;max-width:60em">{escape(note)}</p>' for note in summary.notes]
    return "\n".join([*lines, "</div>"])


_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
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
}
_GREEK = re.compile(r"GREEK (?:SMALL LETTER (?!OMICRON|FINAL)(\w+)|CAPITAL LETTER (DELTA|GAMMA|SIGMA|OMEGA|PHI|THETA))")


def _latex_character(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        return f"$\\{greek[1].lower().replace('lamda', 'lambda') if greek[1] else greek[2].title()}$"
    return _LATEX.get(character, character)


def _latex(cell: Cell) -> str:
    if isinstance(cell, Number):
        text = re.sub(r"(?<![\w.])-(?=\d|inf)", "$-$", cell.text.replace("<", "$<$"))
        return re.sub(r"e(-?)\+?0*(\d+)", r"$\\times10^{\1\2}$", text)
    return "".join(map(_latex_character, cell_text(cell)))


def _latex_row(cells: Sequence[Cell]) -> str:
    return " & ".join(map(_latex, cells)) + r" \\"


def _latex_table(table: Table) -> list[str]:
    columns = ["l" if left else "r" for left in left_aligned(table)]
    if max((len(cell_text(row[0])) for row in table.rows), default=0) > 34:
        columns[0] = r">{\raggedright\arraybackslash}p{0.38\linewidth}"
    caption = [rf"\multicolumn{{{len(columns)}}}{{l}}{{{_latex(table.caption)}}} \\"] if table.caption else []
    head = [*caption, r"\toprule", _latex_row(table.header), r"\midrule", r"\endhead"]
    # A row without a name continues the one above it, so no page may break between them.
    continued = [row[0] == "" for row in table.rows[1:]] + [False]
    body = [_latex_row(row) + "*" * joined for row, joined in zip(table.rows, continued)]
    return [rf"\begin{{longtable}}{{{''.join(columns)}}}", *head, *body, r"\bottomrule", r"\end{longtable}"]


def render_latex(summary: Summary) -> str:
    lines = [r"% Needs \usepackage{array,booktabs,longtable}", r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}"]
    # A wide table stays centred, and reaches into both margins.
    lines += [r"\LTleft=0pt plus 1fil minus 1fil \LTright=\LTleft"]
    lines += [r"\begin{center}", rf"\textbf{{{_latex(summary.title)}}}\par\medskip", r"\begin{tabular}{llll}"]
    lines += [*map(_latex_row, _fact_rows(summary)), r"\end{tabular}", r"\end{center}"]
    for table in summary.tables:
        lines += _latex_table(table)
    lines += [rf"\noindent {_latex(note)}\par" for note in summary.notes]
    return "\n".join([*lines, r"\endgroup", ""])


def _csv_cell(cell: Cell) -> str | float:
    if isinstance(cell, Number):
        return cell.value if isinstance(cell.value, int) else float(cell.value)
    # A spreadsheet would run these as formulas; the apostrophe marks them as text.
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")) else cell


def render_csv(summary: Summary) -> str:
    rows: list[Sequence[Cell]] = [[summary.title], *([name, value] for name, value in summary.facts.items())]
    for table in summary.tables:
        rows += [[], *([[table.caption]] if table.caption else []), list(table.header), *table.rows]
    rows += [[], *([note] for note in summary.notes)] if summary.notes else []
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([_csv_cell(cell) for cell in row] for row in rows)
    return out.getvalue()
