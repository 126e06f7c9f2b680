"""Reports as Word documents, with the three rules of a journal's tables. It needs python-docx."""

import io
import itertools
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from .parts import PAGE_WIDTH, Part, Picture, Prose, Tables
from .table_cells import Cell, Table, cell_text, fact_sentence, left_aligned

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import _Cell

_FONT = "Times New Roman"
_PADDING = 0.17  # inches, of a cell
_ENOUGH_FOR_NAMES = 1.3
_WIDEST_COLUMN = 3.5
_LONGEST_UNBROKEN = 25  # rows; a longer table may run over a page


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _rule(cell: "_Cell", sides: Sequence[str]) -> None:
    borders = _element("tcBorders")
    borders.extend(_element(side, val="single", sz="6", color="000000") for side in sides)
    cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001 - python-docx has no call for borders


def _new_document() -> "Document":
    document = docx.Document()
    section = document.sections[0]
    section.left_margin = section.right_margin = Inches(1)
    properties = document.core_properties
    properties.author = properties.comments = ""  # the template names python-docx
    document.styles["Normal"].font.name = _FONT
    for name, size in (("Heading 1", 13), ("Caption", 11)):
        style = document.styles[name]
        style.element.get_or_add_rPr()._remove_rFonts()  # noqa: SLF001 - the theme's font would win
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
    return document


def _inches(cell: Cell, points: float) -> float:
    """An estimate of the width of a cell's text, which errs on the wide side."""
    ems = sum(0.3 if char in " .,()-" else 0.85 if char.isupper() or char == "%" else 0.52 for char in cell_text(cell))
    return ems * points / 72


def _unbroken(heading: str) -> str:
    """A heading whose spaces let it wrap before a parenthesis, but not inside one."""
    return re.sub(r"\(.*\)", lambda found: found[0].replace(" ", "\u00a0"), heading)


def _widths(table: Table, header: list[str], points: float, wraps: bool) -> list[float]:
    """Inches that let no number wrap, though a heading may. The names take what is left of the page."""
    widths = []
    for heading, *cells in list(zip(header, *table.rows))[1:]:
        pieces = heading.split(" ") if wraps else [heading]
        bold = 1.06 * max(_inches(piece, points) for piece in pieces)
        widths.append(_PADDING + min(max([bold, *(_inches(cell, points) for cell in cells)]), _WIDEST_COLUMN))
    return [PAGE_WIDTH - sum(widths), *widths]


def _fitted(table: Table) -> tuple[float, list[str], list[float]]:
    """The largest font that leaves room for the names, with the headings and the columns' widths."""
    for points, wraps in itertools.product((10, 9, 8, 7), (False, True)):
        header = [_unbroken(text) if wraps else text for text in table.header]
        names, *values = _widths(table, header, points, wraps)
        wanted = 0.4 + max([_inches(header[0], points), *(_inches(row[0], points) for row in table.rows)])
        if names >= min(wanted, _ENOUGH_FOR_NAMES):
            break
    spare = max(names - wanted, 0) / len(table.header)
    widths = [max(min(names, wanted), 1) + spare, *(width + spare for width in values)]
    return points, header, [width * PAGE_WIDTH / sum(widths) for width in widths]


def _cell_style(document: "Document", points: float) -> Any:
    name = f"Table Text {points:g}"
    if name not in document.styles:
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = document.styles["Normal"]
        style.font.size = Pt(points)
        layout = style.paragraph_format
        layout.space_before = layout.space_after = Pt(1)
        layout.line_spacing = 1
        layout.keep_with_next = True
    return document.styles[name].style_id


def _write(cell: "_Cell", content: Cell, style: str, alignment: Any, *, bold: bool = False) -> Any:
    """Fill a cell, and return the format of its paragraph."""
    paragraph = cell.paragraphs[0]
    paragraph._p.style = style  # noqa: SLF001 - by its id; the public way searches all styles for every cell
    paragraph.add_run(cell_text(content)).bold = bold or None
    paragraph.alignment = alignment
    return paragraph.paragraph_format


def _add_table(document: "Document", table: Table) -> None:
    points, header, widths = _fitted(table)
    style = _cell_style(document, points)
    alignments = [Align.LEFT if left else Align.RIGHT for left in left_aligned(table)]
    grid = document.add_table(rows=0, cols=len(table.header))
    grid.autofit = False
    for column, width in zip(grid.columns, widths):
        column.width = Inches(width)

    def add_row(*marks: str) -> Sequence["_Cell"]:
        row = grid.add_row()
        row._tr.get_or_add_trPr().extend(map(_element, ["cantSplit", *marks]))  # noqa: SLF001
        return row.cells

    if table.spans:
        cells = add_row("tblHeader")  # repeated on every page
        first = 0
        for text, count in table.span_row():
            cell = cells[first].merge(cells[first + count - 1]) if count > 1 else cells[first]
            _write(cell, text, style, Align.CENTER, bold=True)
            _rule(cell, ["top", "bottom"] if text else ["top"])
            first += count
    for cell, text, alignment in zip(add_row("tblHeader"), header, alignments):
        _write(cell, text, style, alignment, bold=True)
        _rule(cell, ["bottom"] if table.spans else ["top", "bottom"])

    nested = table.nested
    for position, row in enumerate(table.rows):
        cells = add_row()
        layouts = [_write(cell, content, style, alignment) for cell, content, alignment in zip(cells, row, alignments)]
        if position in nested:
            layouts[0].left_indent = Pt(points)
        if len(table.rows) > _LONGEST_UNBROKEN and position + 1 not in nested:
            for layout in layouts:
                layout.keep_with_next = False
        for cell in cells if position == len(table.rows) - 1 else ():
            _rule(cell, ["bottom"])


def _add_note(document: "Document", text: str, *, keep_with_next: bool = False) -> None:
    paragraph = document.add_paragraph()
    paragraph.add_run(cell_text(text)).font.size = Pt(9)
    paragraph.paragraph_format.space_before = Pt(3)
    paragraph.paragraph_format.space_after = Pt(2)
    paragraph.paragraph_format.keep_with_next = keep_with_next


def _add_tables(document: "Document", part: Tables) -> None:
    layout = document.add_paragraph(cell_text(part.title), "Caption").paragraph_format
    layout.space_before = Pt(18)
    layout.space_after = Pt(4)
    layout.keep_with_next = True
    if part.facts:
        _add_note(document, fact_sentence(part.facts), keep_with_next=True)
    for position, table in enumerate(part.tables):
        if table.caption or position:  # Word joins tables that have no paragraph between them
            _add_note(document, table.caption, keep_with_next=True)
        _add_table(document, table)
    for note in part.notes or [""]:
        _add_note(document, note)


def word_document(parts: Sequence[Part]) -> bytes:
    document = _new_document()
    for part in parts:
        if isinstance(part, Prose):
            if part.heading:
                document.add_heading(cell_text(part.heading), 1)
            for text in part.paragraphs:
                document.add_paragraph(text)
        elif isinstance(part, Picture):
            paragraph = document.add_paragraph()
            paragraph.add_run().add_picture(io.BytesIO(part.image("png")), width=Inches(part.inches))
            paragraph.paragraph_format.space_before = Pt(18)
            paragraph.paragraph_format.keep_with_next = True
            document.add_paragraph(cell_text(part.caption), "Caption")
        else:
            _add_tables(document, part)
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()
