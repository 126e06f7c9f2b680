"""The kind and the knots of a model's splines, for its text and its footnotes."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .code_words import in_words, spline_arguments
from .term_rows import Spline, TermFacts
from .wording import counted, joined


def rounded_knots(knots: Sequence[float]) -> list[str]:
    """To four digits, or as many more as it takes to show the distances between them to two."""
    largest, closest = np.abs(knots).max(), np.diff(np.unique(knots)).min()
    digits = int(np.clip(np.ceil(np.log10(largest / closest)) + 2, 4, 15))
    return [np.format_float_positional(knot, digits, fractional=False, trim="-") for knot in knots]


def spline_words(spline: Spline) -> str:
    first, *inner, last = rounded_knots(spline.knots)
    bounds = f"boundary knots at {first} and {last}"
    if not inner:
        return f"a {spline.kind} with {bounds}, and no others"
    return f"a {spline.kind} with {'knots' if inner[1:] else 'a knot'} at {joined(inner)}, and {bounds}"


def curve_sentences(terms: Iterable[TermFacts], labels: Mapping[str, str]) -> list[str]:
    sentences = []
    for variable in dict.fromkeys(variable for term in terms for variable in term.variables if variable.is_curve):
        name = in_words(variable.code, labels)
        arguments = spline_arguments(variable.code)
        if not variable.splines:
            sentences.append(f"The curve of {name} had {counted(variable.width, 'coefficient')}.")
        elif len(arguments) != len(variable.splines):
            sentences.append(f"The curve of {name} was made of {joined([*map(spline_words, variable.splines)])}.")
        else:
            for argument, spline in zip(arguments, variable.splines):
                sentences.append(f"The curve of {in_words(argument, labels)} was {spline_words(spline)}.")
    return list(dict.fromkeys(sentences))
