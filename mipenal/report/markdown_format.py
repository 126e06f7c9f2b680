"""Reports as Markdown with pipe tables. Whatever a name holds, it stays text."""

import re
from collections.abc import Sequence

from .parts import Part, Picture, Prose
from .table_cells import Cell, Number, Table, cell_text, fact_sentence, left_aligned

# An underscore inside a word is no markup, and names are full of them.
_MARKUP = re.compile(r"[\\`*\[\]|~^$#@{}]|(?<![^\W_])_|_(?![^\W_])")
_LIST_MARK = re.compile(r"^(\d*)([-+=.):])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def _cell(cell: Cell) -> str:
    if isinstance(cell, Number):
        return cell.text
    return _MARKUP.sub(r"\\\g<0>", cell_text(cell).strip()).translate(_ENTITIES)


def _paragraph(text: str) -> str:
    return _LIST_MARK.sub(r"\1\\\2", _cell(text))


def _table(table: Table) -> str:
    rows = [[_cell(cell) for cell in row] for row in table.rows]
    for position in table.nested:
        rows[position][0] = "&emsp;" + rows[position][0]
    header = [_cell(text) for text in table.flat_header()]
    rule = [":--" if left else "--:" for left in left_aligned(table)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


def render_markdown(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    blocks = [f"**{_cell(title)}**"] if title.strip() else []
    if facts:
        blocks.append(_paragraph(fact_sentence(facts)))
    for table in tables:
        blocks += [_paragraph(table.caption)] if table.caption else []
        blocks.append(_table(table))
    return "\n\n".join([*blocks, *map(_paragraph, notes)]) + "\n"


def markdown_document(parts: Sequence[Part]) -> str:
    blocks = []
    for part in parts:
        if isinstance(part, Prose):
            blocks += [f"## {_cell(part.heading)}"] if part.heading else []
            blocks += map(_paragraph, part.paragraphs)
        elif isinstance(part, Picture):
            blocks += [f"![]({part.stem}.png)", _paragraph(part.caption)]
        else:
            blocks.append(render_markdown(*part).rstrip())
    return "\n\n".join(blocks) + "\n"
