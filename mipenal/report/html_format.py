"""Reports as HTML. Whatever a name holds, it stays text."""

import base64
from collections.abc import Sequence
from html import escape

from .parts import Part, Picture, Prose
from .table_cells import Cell, Table, cell_text, fact_rows, left_aligned

_RULE = "1.5px solid currentColor"
_TABLE = f'<table style="border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE};margin:0.6em 0">'
# The classes stop a notebook from reading text between dollar signs as mathematics.
_REPORT = '<div class="mipenal tex2jax_ignore mathjax_ignore" style="font-variant-numeric:tabular-nums">'
_CAPTION = '<caption style="text-align:left;caption-side:top">'
_BODY = '<body style="font-family:Georgia,serif;line-height:1.35;max-width:58em;margin:2em auto;padding:0 1em">'
_NOTE = '<p style="font-size:90%;margin:0.2em 0;max-width:60em">'


def _text(cell: Cell) -> str:
    return escape(cell_text(cell))


def _row(
    cells: Sequence[Cell], is_left: list[bool], *, tag: str = "td", extra_style: str = "", nested: bool = False
) -> str:
    elements = ""
    for cell, left in zip(cells, is_left):
        alignment = "left" if left else "right;white-space:nowrap"
        indent = "padding-left:1.8em;" if nested and not elements else ""
        style = f"text-align:{alignment};padding:0.15em 0.6em;{indent}{extra_style}"
        content = _text(cell)
        elements += f'<{tag} style="{style}">{content}</{tag}>'
    return f"<tr>{elements}</tr>"


def _span_row(table: Table) -> str:
    elements = ""
    for text, count in table.span_row():
        # The rule is on an inner block, so that it breaks between two spans.
        content = f'<div style="border-bottom:1px solid">{_text(text)}</div>' if text else ""
        elements += f'<th colspan="{count}" style="text-align:center;padding:0.15em 0.6em 0">{content}</th>'
    return f"<tr>{elements}</tr>" if elements else ""


def _table_lines(table: Table) -> list[str]:
    is_left = left_aligned(table)
    header = _row(table.header, is_left, tag="th", extra_style="border-bottom:1px solid")
    lines = [_TABLE]
    if table.caption:
        lines.append(f"{_CAPTION}{_text(table.caption)}</caption>")
    lines.append(f"<thead>{_span_row(table)}{header}</thead>")
    lines.append("<tbody>")
    nested = table.nested
    lines += [_row(row, is_left, nested=position in nested) for position, row in enumerate(table.rows)]
    lines.append("</tbody></table>")
    return lines


def render_html(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    lines = [_REPORT, f"<p><strong>{_text(title)}</strong></p>"]
    if facts:
        lines += ["<table>", *(_row(row, is_left=[True] * len(row)) for row in fact_rows(facts)), "</table>"]
    for table in tables:
        lines += _table_lines(table)
    for note in notes:
        lines.append(f"{_NOTE}{_text(note)}</p>")
    lines.append("</div>")
    return "\n".join(lines)


def html_document(title: str, parts: Sequence[Part]) -> str:
    """A page that holds its own images."""
    lines = ["<!DOCTYPE html>", '<html><head><meta charset="utf-8">', f"<title>{_text(title)}</title></head>", _BODY]
    for part in parts:
        if isinstance(part, Prose):
            lines += [f"<h2>{_text(part.heading)}</h2>"] if part.heading else []
            lines += [f"<p>{_text(paragraph)}</p>" for paragraph in part.paragraphs]
        elif isinstance(part, Picture):
            source = "data:image/png;base64," + base64.b64encode(part.image("png")).decode()
            caption = _text(part.caption)
            lines.append(
                f'<figure style="margin:2em 0"><img src="{source}" alt="{caption}" '
                f'style="width:{part.inches:.1f}in;max-width:100%"><figcaption>{caption}</figcaption></figure>'
            )
        else:
            lines += ['<section style="margin:2em 0">', render_html(*part), "</section>"]
    return "\n".join([*lines, "</body></html>\n"])
