"""Reports as CSV, with unrounded numbers. Whatever a name holds, it stays text."""

import csv
import io
import math
from collections.abc import Sequence

from .table_cells import Cell, Number, Table, visible

_FORMULA_SIGNS = ("=", "+", "-", "@")


def _cell(cell: Cell) -> str | float:
    if isinstance(cell, Number) and math.isnan(cell.value) and cell.text not in ("nan", ""):
        cell = cell.text
    if isinstance(cell, Number):
        return cell.value if isinstance(cell.value, int) else float(cell.value)
    cell = visible(cell, keeping="\t\n")
    # A spreadsheet would run these as formulas; the apostrophe marks them as text.
    if cell.lstrip().startswith(_FORMULA_SIGNS) or cell.startswith("\t"):
        return f"'{cell}"
    return cell


def render_csv(title: str, facts: dict[str, str], tables: list[Table], notes: list[str]) -> str:
    rows: list[Sequence[Cell]] = [[title]]
    rows += facts.items()
    for table in tables:
        rows.append([])
        if table.caption:
            rows.append([table.caption])
        rows.append(table.flat_header())
        rows += table.rows
    if notes:
        rows.append([])
        rows += [[note] for note in notes]

    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    for row in rows:
        writer.writerow([_cell(cell) for cell in row])
    return output.getvalue()
