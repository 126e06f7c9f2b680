"""Labels that stand for a gap, and labels that are spellings of one another."""

import re
import unicodedata
from collections.abc import Iterable

_GAP = re.compile(r"|\.|\?+|NA|[Nn]/[Aa]|n\.a\.|nan|NaN|NaT|<NA>|#N/A|#NULL!|NULL|null|-99+(\.0)?")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff\u00ad"))
_BETWEEN_WORDS = re.compile(r"(?<=[^\W\d_]{2})[ _-]+(?=[^\W\d_]{2})")
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0")
_ALLELES = re.compile(r"(?i)(([a-z])/?\2)+")  # AA, Aa and aa are three genotypes
_SHORT_FORMS = {"m": "male", "f": "female", "y": "yes", "n": "no"}
_FEW_LETTERS = 5  # with more letters than this for labels, a and A are probably both in use


def _trimmed(label: str) -> str:
    if not label.isascii():
        label = unicodedata.normalize("NFC", label).translate(_INVISIBLE)
    return " ".join(label.split())


def blank_labels(labels: Iterable[str]) -> list[str]:
    """Those that are empty, or are what some program writes for a gap."""
    return [label for label in labels if len(label) < 99 and _GAP.fullmatch(_trimmed(label))]


def spellings(labels: Iterable[str]) -> list[list[str]]:
    """The sets of labels that differ only in case, spaces or hyphens, or as M does from Male."""
    trimmed = {label: _trimmed(label) for label in labels}
    letters = {text.casefold() for text in trimmed.values() if len(text) == 1}
    alike: dict[str, list[str]] = {}
    for label, text in trimmed.items():
        if number := _WHOLE_NUMBER.fullmatch(text):
            text = number[1]
        elif not (_ALLELES.fullmatch(text) or (len(text) == 1 and len(letters) > _FEW_LETTERS)):
            text = _BETWEEN_WORDS.sub("", text).casefold()
            text = _SHORT_FORMS.get(text, text) if len(letters) <= 3 else text
        alike.setdefault(text, []).append(label)
    return [sorted(group) for group in alike.values() if len(group) > 1]
