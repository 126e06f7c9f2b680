"""Text, tables and figures in one file."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks
from ..storage.files import REPORT_SUFFIXES, write_together
from .csv_format import render_csv
from .html_format import html_document
from .latex_format import latex_document
from .markdown_format import markdown_document
from .parts import Part, Picture, Prose, Tables
from .table_cells import Cell, Number, Table
from .text import text_document

_FIGURE_FILES = {".tex": "pdf", ".md": "png", ".txt": "png"}


def _frame_cell(column: object, value: Any) -> Cell:
    if pd.api.types.is_integer(value):
        return Number.whole(value)
    if pd.api.types.is_float(value):
        is_pvalue = column in ("pvalue", "P>|t|", "holm", "qvalue")
        return "" if np.isnan(value) else Number.pvalue(value) if is_pvalue else Number.estimate(value, 3)
    return str(value)


def _frame_table(frame: pd.DataFrame) -> Table:
    def name(label: object) -> str:
        return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)

    rows = [[name(label), *map(_frame_cell, frame.columns, values)] for label, *values in frame.itertuples(name=None)]
    return Table([str(frame.index.name or ""), *map(name, frame.columns)], rows)


def _as_tables(item: Any, suffix: str) -> Tables | None:
    if hasattr(item, "summary_frame") and not hasattr(item, "summary"):  # a prediction
        item = item.summary_frame()
    if isinstance(item, pd.DataFrame | pd.Series):
        return Tables("", {}, [_frame_table(pd.DataFrame(item))], [])
    if not hasattr(item, "as_markdown") and callable(getattr(item, "summary", None)):
        item = item.summary()
    return item.contents(suffix) if hasattr(item, "as_markdown") else None


def _as_figure(item: Any) -> Any:
    figure = item if hasattr(item, "savefig") else getattr(item, "figure", None)
    return figure if hasattr(figure, "savefig") else None


def _parts(items: Iterable[Any], path: Path) -> list[Part]:
    """Tables and figures are numbered in their order."""
    counts: Counter[str] = Counter()

    def numbered(kind: str, caption: str) -> str:
        counts[kind] += 1
        has_number = re.match(rf"(Supplementary )?{kind} \w?\d", caption)
        return caption if has_number else f"{kind} {counts[kind]}. {caption}".strip()

    # LaTeX and Markdown cannot refer to every name that a file may have.
    stem = re.sub(r"[^\w-]", "-", path.stem)
    parts: list[Part] = []
    for position, given in enumerate(items, 1):
        is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], str)
        caption, item = given if is_pair else ("", given)
        if isinstance(item, str):
            parts.append(Prose(caption, item))
        elif (tables := _as_tables(item, path.suffix.lower())) is not None:
            parts.append(tables._replace(title=numbered("Table", caption or tables.title)))
        elif (figure := _as_figure(item)) is not None:
            parts.append(Picture(numbered("Figure", caption), figure, f"{stem}-figure-{counts['Figure']}"))
        else:
            advice = " Call it first, with ()." if callable(item) else ""
            raise TypeError(
                f"Item {position} is a {_checks.type_name(item)}, but a report takes text, mipenal's results and "
                f"tables, DataFrames and matplotlib figures, each alone or as (caption, item).{advice}"
            )
    return parts


def _contents(parts: list[Part], path: Path, suffix: str) -> bytes:
    if suffix == ".docx":
        _checks.optional_module("docx", "word", "Writing Word files")
        from .word_format import word_document

        return word_document(parts)
    if suffix == ".csv":
        if len(parts) > 1 or not isinstance(parts[0], Tables):
            raise ValueError("A .csv file holds one table. Save each to its own, or choose .docx or .html.")
        return render_csv(*parts[0]).encode("utf-8-sig")  # without the mark, Excel misreads dashes and accents
    if suffix == ".html":
        return html_document(path.stem, parts).encode()
    return {".tex": latex_document, ".md": markdown_document, ".txt": text_document}[suffix](parts).encode()


def write_parts(parts: list[Part], path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix not in REPORT_SUFFIXES:
        raise ValueError(f"The suffix of {path.name!r} chooses the format. Use one of {', '.join(REPORT_SUFFIXES)}.")
    files = {}
    for part in parts:
        if isinstance(part, Picture) and (kind := _FIGURE_FILES.get(suffix)):
            files[path.with_name(f"{part.stem}.{kind}")] = part.image(kind)
    files[path] = _contents(parts, path, suffix)
    write_together(files)


def save_report(items: Iterable[Any], path: str | os.PathLike[str]) -> None:
    """Write text, tables and figures to one document. Tables and figures are numbered in their order.

    Parameters
    ----------
    items : list
        Text, in which each line is a paragraph; tables, such as `table_one`'s or a DataFrame; results, which give their
        ``summary()``; and matplotlib figures. A pair ``(caption, item)`` gives a table its title, a figure its caption,
        or text a heading.
    path : str or path
        Its suffix chooses the format: ``.docx``, which needs the ``word`` extra, ``.html``, ``.tex``, ``.md``,
        ``.txt``, or ``.csv`` for one table. The figures of the last three but CSV are written beside the file, as
        ``<name>-figure-1`` and so on.

    Examples
    --------
    >>> import tempfile
    >>> import mipenal as mp
    >>> table = mp.table_one(mp.datasets.load_pbc(), by="sex")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mp.save_report([("Results", "Most patients were women."), table], f"{folder}/paper.html")
    """
    if isinstance(items, Mapping):
        items = list(items.items())
    elif isinstance(items, str | pd.DataFrame | pd.Series) or hasattr(items, "summary"):
        items = [items]
    if not (parts := _parts(items if isinstance(items, Iterable) else [items], Path(path))):
        raise ValueError("There are no items to save.")
    write_parts(parts, Path(path))
