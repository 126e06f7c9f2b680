"""Reports as LaTeX. Whatever a name holds, it stays text."""

import re
from collections.abc import Sequence

from .._checks import listing
from ..exceptions import DataWarning, warn
from .latex_text import escape, without_glyphs
from .page_fit import Page, Panel, panels, unbroken
from .parts import Part, Picture, Prose
from .table_cells import Cell, Number, Table, cell_text, fact_rows, fact_sentence, left_aligned

_MINUS_SIGN = re.compile(r"(?<![\w.])-(?=\d|inf)")  # not the one in an exponent
_EXPONENT = re.compile(r"e(-?)\+?0*(\d+)")
_PREAMBLE = [
    r"\documentclass{article}",
    r"\ifdefined\Umathchar",
    r"\usepackage{fontspec} % XeLaTeX or LuaLaTeX: for another script, add \setmainfont{a font that has it}",
    r"\else",
    r"\usepackage[T1]{fontenc}\usepackage{lmodern}",
    r"\fi",
    r"\usepackage[margin=2cm]{geometry}",
    r"\usepackage{array,booktabs,longtable,graphicx}",
    r"\setlength{\parindent}{0pt}\setlength{\parskip}{4pt}\setlength{\emergencystretch}{3em}",
    r"\begin{document}",
]
_PAGE = Page(width=490, padding=8, sizes=(8,), stretch=1.14)  # A4 or Letter less the margins, in \footnotesize


def _room(lines: int) -> str:
    """Starts a new page if fewer lines are left, so that a title or a header stays with its rows."""
    return rf"\par\penalty0\ifdim\dimexpr\pagegoal-\pagetotal\relax<{lines}\baselineskip\newpage\fi"


def _cell(cell: Cell, *, wraps: bool = False) -> str:
    if isinstance(cell, Number):
        text = cell.text.replace("<", "$<$").replace(">", "$>$").replace("%", r"\%")
        text = _MINUS_SIGN.sub("$-$", text).replace("–", "--")
        return _EXPONENT.sub(r"$\\times10^{\1\2}$", text)
    return escape(cell_text(cell), wraps=wraps)


def _paragraph(text: str) -> str:
    return _cell(text, wraps=True)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _wrapping(alignment: str, width: float, anchor: str = "p") -> str:
    """The type of a column whose text wraps. Its lines are level with the others' at the top (p) or the bottom (b)."""
    ragged = {"l": r"\raggedright", "c": r"\centering", "r": r"\raggedleft"}[alignment]
    return rf">{{{ragged}\arraybackslash}}{anchor}{{{width - _PAGE.padding:.0f}pt}}"


def _heading(text: str, alignment: str, widths: Sequence[float]) -> str:
    """A cell over some columns, which wraps if it is wider than they are."""
    if _PAGE.measure(text, _PAGE.sizes[0]) <= sum(widths):
        return rf"\multicolumn{{{len(widths)}}}{{{alignment}}}{{{_cell(text)}}}"
    return rf"\multicolumn{{{len(widths)}}}{{{_wrapping(alignment, sum(widths), 'b')}}}{{{_paragraph(unbroken(text))}}}"


def _head_lines(panel: Panel, alignments: list[str]) -> list[str]:
    table, _, widths, wraps = panel
    lines = [_row([_heading(table.caption, "l", widths)]) + "*"] if table.caption else []
    lines.append(r"\toprule")
    if table.spans:
        cells = []
        first = 0
        for text, count in table.span_row():
            cells.append(_heading(text, "c", widths[first : first + count]))
            first += count
        rules = [rf"\cmidrule(lr){{{first + 1}-{first + count}}}" for _, first, count in table.spans]
        lines += [_row(cells), " ".join(rules)]
    header = [
        _heading(text, alignments[j], widths[j : j + 1]) if wraps[j] else _cell(text)
        for j, text in enumerate(table.header)
    ]
    return [*lines, _row(header), r"\midrule", r"\endhead"]


def _table_lines(panel: Panel) -> list[str]:
    table, _, widths, wraps = panel
    alignments = ["l" if left else "r" for left in left_aligned(table)]
    columns = [_wrapping(*column) if wrap else column[0] for column, wrap in zip(zip(alignments, widths), wraps)]
    lines = [r"\begin{longtable}{" + "".join(columns) + "}", *_head_lines(panel, alignments)]
    nested = table.nested
    for position, row in enumerate(table.rows):
        if position > 0 and (row[0] == "" or position in nested):
            # Such a row continues the one above it, so no page may break between them.
            lines[-1] += "*"
        cells = [_cell(cell, wraps=wrap) for cell, wrap in zip(row, wraps)]
        if position in nested:
            cells[0] = r"\quad " + cells[0]
        if wraps[0]:  # deeper than a nested row, so that the rest of a name is not taken for one
            cells[0] = r"\hangindent=2em " + cells[0]
        lines.append(_row(cells))
    lines += [r"\bottomrule", r"\end{longtable}"]
    return lines


def _fact_lines(facts: dict[str, str]) -> list[str]:
    """Two to a line or, if those would not fit, a sentence."""
    rows = fact_rows(facts)
    width = sum(max(_PAGE.measure(cell, _PAGE.sizes[0]) for cell in column) for column in zip(*rows))
    if width > _PAGE.width:
        return [_paragraph(fact_sentence(facts))]
    lines = [_row([_cell(cell) for cell in row]) for row in rows]
    return [r"\begin{tabular}{llll}", *lines, r"\end{tabular}"] if facts else []


def _report(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    lines = [
        r"% Needs \usepackage{array,booktabs,longtable}",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}",
        # On a narrower page a table stays centred, and reaches into both margins.
        r"\LTleft=0pt plus 1fil minus 1fil \LTright=\LTleft",
        r"\begin{center}",
        rf"\textbf{{{_paragraph(title)}}}\par\medskip",
        *_fact_lines(facts),
        r"\end{center}",
    ]
    for position, panel in enumerate(panel for table in tables for panel in panels(table, _PAGE)):
        lines += [_room(10)] if position else []
        lines += _table_lines(panel)
    for note in notes:
        lines.append(rf"\noindent {_paragraph(note)}\par")
    lines.append(r"\endgroup")
    return "\n".join(lines) + "\n"


def _checked(latex: str) -> str:
    if lacking := without_glyphs(latex):
        warn(
            f"pdfLaTeX has no letters for {listing(lacking)}, and prints their Unicode numbers. To see them, compile "
            "with LuaLaTeX or XeLaTeX and a font that has them (\\setmainfont), or save as .docx.",
            DataWarning,
        )
    return latex


def render_latex(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    return _checked(_report(title, facts, tables, notes))


def latex_document(parts: Sequence[Part]) -> str:
    """A document that compiles beside the PDF files of its figures."""
    lines = list(_PREAMBLE)
    for part in parts:
        if isinstance(part, Prose):
            lines += [rf"\section*{{{_paragraph(part.heading)}}}"] if part.heading else []
            lines += [_paragraph(paragraph) + "\n" for paragraph in part.paragraphs]
        elif isinstance(part, Picture):
            image = rf"\includegraphics[width={part.inches:.1f}in]{{{part.stem}.pdf}}"
            lines += [r"\begin{center}", rf"{image}\\*", _paragraph(part.caption), r"\end{center}"]
        else:
            lines += [_room(12 + len(part.facts) // 2), _report(*part)]
    return _checked("\n".join([*lines, r"\end{document}"]) + "\n")
