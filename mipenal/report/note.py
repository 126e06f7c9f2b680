"""A remark on a fit, worded once for the programmer and once for a paper's reader."""

from collections.abc import Callable, Hashable, Iterable

from .wording import joined


class Note(str):
    """The text of a warning or of ``summary()``, which may name code and give advice.

    ``paper`` states the same fact for a journal's footnote. Each ``{}`` in it stands for one list of ``names``:
    columns, terms or coefficients, which the table words as it does its rows. Plain text has no such wording, and so
    never reaches a paper.
    """

    paper: str
    names: tuple[tuple[str, ...], ...]

    def __new__(cls, text: str, paper: str | None = None, names: Iterable[Iterable[Hashable]] = ()) -> "Note":
        """Without ``paper``, the text itself is fit to print."""
        note = super().__new__(cls, text)
        note.paper = str(text) if paper is None else paper
        note.names = tuple(tuple(map(str, listed)) for listed in names)
        return note


def for_paper(notes: Iterable[str], word: Callable[[str], str] = str) -> list[str]:
    """What a paper may print of some notes, each once. ``word`` gives the words for a name."""

    def worded(note: Note) -> str:
        lists = [joined(list(dict.fromkeys(map(word, names)))) for names in note.names]
        return note.paper.format(*lists) if lists else note.paper

    return list(dict.fromkeys(worded(note) for note in notes if isinstance(note, Note)))
