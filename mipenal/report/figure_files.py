"""Saving figures with fonts that journals accept. It needs matplotlib."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.figure

_lock = threading.RLock()


@contextmanager
def truetype_fonts() -> Iterator[None]:
    """matplotlib takes the type of font from the settings of the process alone, so our threads take turns."""
    settings = matplotlib.rcParams
    with _lock:
        before = settings["pdf.fonttype"], settings["ps.fonttype"]
        try:
            settings["pdf.fonttype"] = settings["ps.fonttype"] = 42
            yield
        finally:
            settings["pdf.fonttype"], settings["ps.fonttype"] = before


class Figure(matplotlib.figure.Figure):
    """A figure whose PDF and PostScript files hold TrueType fonts, and not matplotlib's Type 3."""

    def savefig(self, fname: Any, **options: Any) -> None:
        kind = options.get("format") or str(fname).rpartition(".")[2]
        # PdfPages writes its fonts later, by the settings of that time, and the two must agree.
        if hasattr(fname, "savefig") or str(kind).lower() not in ("pdf", "eps", "ps"):
            super().savefig(fname, **options)
            return
        with truetype_fonts():
            super().savefig(fname, **options)
