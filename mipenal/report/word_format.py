"""Reports as Word documents, with the three rules of a journal's tables. It needs python-docx."""

import io
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from .page_fit import Page, Panel, panels, unbroken
from .parts import PAGE_WIDTH, Part, Picture, Prose, Tables
from .table_cells import Cell, cell_text, fact_sentence, left_aligned

if TYPE_CHECKING:
    from docx.document import Document
    from docx.table import _Cell

_FONT = "Times New Roman"
# Where Times is not installed, the font that stands in for it can be this much wider.
_UPRIGHT = Page(width=72 * PAGE_WIDTH, padding=6, sizes=(10, 9, 8), stretch=1.29)
_SIDEWAYS = replace(_UPRIGHT, width=72 * 9)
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
    properties.created = properties.modified = datetime.now(timezone.utc)  # and dates from 2013
    document.styles["Normal"].font.name = _FONT
    for name, size in (("Heading 1", 13), ("Caption", 11)):
        style = document.styles[name]
        style.element.get_or_add_rPr()._remove_rFonts()  # noqa: SLF001 - the theme's font would win
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
    return document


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


def _add_table(document: "Document", panel: Panel, page: Page) -> None:
    table, points, widths, _ = panel
    header = [unbroken(text) if wraps else text for text, wraps in zip(table.header, panel.wraps)]
    spare = (page.width - sum(widths)) / len(widths)
    style = _cell_style(document, points)
    alignments = [Align.LEFT if left else Align.RIGHT for left in left_aligned(table)]
    grid = document.add_table(rows=0, cols=len(table.header))
    grid.autofit = False
    margins = _element("tblCellMar")
    margins.extend(_element(side, w=f"{10 * page.padding:.0f}", type="dxa") for side in ("left", "right"))  # in 1/20 pt
    grid._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)  # noqa: SLF001 - Word insists on the order
    for column, width in zip(grid.columns, widths):
        column.width = Pt(width + spare)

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
        indent = points if position in nested else 0
        if page.measure(row[0], points) + indent > widths[0] + spare + 1:
            # Deeper than a nested row, so that the rest of a name is not taken for one.
            layouts[0].left_indent = Pt(2 * points)
            layouts[0].first_line_indent = Pt(indent - 2 * points)
        elif indent:
            layouts[0].left_indent = Pt(indent)
        if len(table.rows) > _LONGEST_UNBROKEN and position + 1 not in nested:
            for layout in layouts:
                layout.keep_with_next = False
        for cell in cells if position == len(table.rows) - 1 else ():
            _rule(cell, ["bottom"])


def _add_note(document: "Document", text: str, *, keep_with_next: bool = False, space: float = 3) -> None:
    paragraph = document.add_paragraph()
    paragraph.add_run(cell_text(text)).font.size = Pt(9)
    paragraph.paragraph_format.space_before = Pt(space)
    paragraph.paragraph_format.space_after = Pt(2)
    paragraph.paragraph_format.keep_with_next = keep_with_next


def _page_for(part: Part) -> Page:
    is_wide = isinstance(part, Tables) and any(len(panels(table, _UPRIGHT)) > 1 for table in part.tables)
    return _SIDEWAYS if is_wide else _UPRIGHT


def _turn_page(document: "Document", *, is_first: bool) -> None:
    section = document.sections[0] if is_first else document.add_section()
    section.page_width, section.page_height = section.page_height, section.page_width
    section.orientation = WD_ORIENT.LANDSCAPE if section.orientation == WD_ORIENT.PORTRAIT else WD_ORIENT.PORTRAIT


def _add_tables(document: "Document", part: Tables, page: Page) -> None:
    layout = document.add_paragraph(cell_text(part.title), "Caption").paragraph_format
    layout.space_before = Pt(18)
    layout.space_after = Pt(4)
    layout.keep_with_next = True
    if part.facts:
        _add_note(document, fact_sentence(part.facts), keep_with_next=True)
    # No more columns fit a page than the 63 that Word allows.
    for position, panel in enumerate(panel for table in part.tables for panel in panels(table, page)):
        if panel.table.caption or position:  # Word joins tables that have no paragraph between them
            _add_note(document, panel.table.caption, keep_with_next=True, space=10 if position else 3)
        _add_table(document, panel, page)
    for note in part.notes or [""]:
        _add_note(document, note)


def word_document(parts: Sequence[Part]) -> bytes:
    document = _new_document()
    page = _UPRIGHT
    for position, part in enumerate(parts):
        if (needed := _page_for(part)) is not page:
            _turn_page(document, is_first=position == 0)
            page = needed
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
            _add_tables(document, part, page)
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()
