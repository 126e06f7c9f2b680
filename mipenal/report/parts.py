"""The parts of a document, as every format takes them."""

import io
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from .table_cells import Table, cell_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The inches of an A4 or Letter page that are inside its margins, less a caption.
PAGE_WIDTH = 6.5
PAGE_HEIGHT = 8.5


@dataclass(frozen=True)
class Prose:
    heading: str
    text: str

    @property
    def paragraphs(self) -> list[str]:
        """The lines of the text that are not blank. Each becomes a paragraph."""
        return [cell_text(line.expandtabs(4)) for line in self.text.splitlines() if line.strip()]


@dataclass(frozen=True)
class Picture:
    """A figure with its caption. ``stem`` names its file, in formats that cannot hold an image."""

    caption: str
    figure: "Figure"
    stem: str

    @property
    def inches(self) -> float:
        """The width of the figure, or as much of it as fits a page."""
        width, height = self.figure.get_size_inches()
        return float(width * min(1, PAGE_WIDTH / width, PAGE_HEIGHT / height))

    def image(self, kind: str) -> bytes:
        from .figure_files import truetype_fonts

        output = io.BytesIO()
        with truetype_fonts():  # also for a figure that the user drew
            self.figure.savefig(output, format=kind, dpi=300)
        return output.getvalue()


class Tables(NamedTuple):
    """A report of one or more tables, with the fields in the order in which every renderer takes them."""

    title: str
    facts: dict[str, str]
    tables: list[Table]
    notes: list[str]


Part: TypeAlias = Prose | Picture | Tables
