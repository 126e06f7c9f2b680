"""What is said of the knots of a model's splines: where they are, and whether they lie among the subjects."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._typing import Array
from ..formula.coding import Coding
from ..formula.splines import Placement
from ..report.note import Note
from ..report.spline_words import rounded_knots, spline_words
from ..report.wording import joined
from ..sample.sample import Sample
from .description import splines_of, varies_within

FAR = 1 / 3  # the share of the subjects that lie between a knot and the quantile that it stands for
FEWEST = 30  # subjects, below which quantiles are too coarse to judge by
MOST = 20_000  # subjects, of whom the quantiles are taken


def knot_lines(coding: Coding, terms: Sequence[int] | Array) -> list[str]:
    """For a summary: the knots of each spline among some terms."""
    if not coding.encoders:
        return []
    variables = dict.fromkeys(variable for t in terms for variable in coding.terms[t].variables)
    splines = {variable: splines_of(coding.encoders[variable]) for variable in variables if variable.code is not None}
    return [
        f"{variable.name} uses {joined([*map(spline_words, found)])}." for variable, found in splines.items() if found
    ]


def _of_subjects(values: Array, sample: Sample) -> Array:
    """The values of the rows that count or, where those never change within a subject, one for each subject."""
    rows = sample.counted[0]
    if sample.has_repeats and not varies_within(sample.subjects, values, rows):
        rows = sample.first_rows[0]
    values = values[rows]
    return values if len(values) <= MOST else np.random.default_rng(0).choice(values, MOST)


def _misplaced(placement: Placement, sample: Sample) -> tuple[Array, Array] | None:
    """If a knot is far from its quantile: the share of the subjects below each knot, and the quantiles."""
    values = np.sort(_of_subjects(placement.values, sample))
    # No knot can lie at a bound, so a spike there, as of those who never smoked, is no part of the quantiles.
    inside = values[(values > placement.bounds[0]) & (values < placement.bounds[1])]
    if len(inside) < FEWEST:
        return None
    knots = placement.knots
    quantiles = np.quantile(inside, np.linspace(0, 1, len(knots) + 2)[1:-1])
    low, high = np.sort([knots, quantiles], axis=0)
    between = np.searchsorted(inside, high, "left") - np.searchsorted(inside, low, "right")
    if between.max() <= FAR * len(inside):
        return None
    return np.searchsorted(values, knots) / len(values), np.unique(quantiles)


def question_knots(coding: Coding, sample: Sample) -> Iterator[Note]:
    """A note for each spline whose ``df=`` gave knots far from the subjects' own quantiles."""
    for variable, encoder in coding.encoders.items():
        for placement in encoder.evaluate.placements:
            if len(placement.values) != sample.n or (found := _misplaced(placement, sample)) is None:
                continue
            shares, quantiles = found
            below = joined([f"{100 * share:.3g}%" for share in shares])
            lower, upper = placement.bounds
            knots, better = (rounded_knots([lower, *np.unique(at), upper])[1:-1] for at in (placement.knots, quantiles))
            yield Note(
                f"{variable.name} has its inner knots at {joined(knots)}, above {below} of the subjects, since df= "
                f"spaces them by {placement.spaced_by}. The curve may miss what happens where most subjects are. For "
                f"the subjects' own quantiles, write knots=[{', '.join(better)}] in place of df=.",
                "The curve of {} has knots far from the subjects' quantiles, and may fit most subjects poorly.",
                [variable.columns],
            )
