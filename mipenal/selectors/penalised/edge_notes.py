"""What is said of a path under a link that can give an impossible mean, such as a risk above 1."""

from ...families import Family
from ...fitting.diagnostics import NotEstimableError
from ...fitting.notes import Notes
from .path_scores import Candidate, preferred


def _on_edge(family: Family, alpha: float) -> str:
    return (
        f"At alpha = {alpha:.3g} the penalised maximum is on the edge: with the {family.link.name} link, some fitted "
        f"{family.outcome.mean_name}s reach the end of their range."
    )


def require_inside(family: Family, candidates: list[Candidate]) -> None:
    """Refuse a path that has no fit within the range."""
    for path in (candidate.path for candidate in candidates):
        if path.edge == path.alphas[0]:
            raise NotEstimableError(
                f"{_on_edge(family, path.alphas[0])} Use a larger alpha, or keep fewer terms. {family.way_round}"
            )


def note_edges(notes: Notes, family: Family, candidates: list[Candidate], rule: str | None, is_given: bool) -> None:
    """Warn of what may have changed the choice, or has cut a grid that ``is_given``. The rest is only noted."""
    best, place = preferred(candidates, rule and "min")
    path = best.path
    if path.edge is not None:
        note = f"{_on_edge(family, path.edge)} So the path ends before it."
        if rule is None or is_given or path.is_cut_near(place):
            notes.add(f"{note} {family.way_round}")
        else:
            notes.append(note)
    if best.se is None:
        return
    mean = family.outcome.mean_name
    if count := path.impossible_near(place):
        notes.add(
            f"Near the best alpha, the cross-validation predicts an impossible {mean} for {count:,} held-out "
            f"row{'s' * (count > 1)}. Scoring those at the nearest possible {mean} may have favoured larger alphas. "
            f"{family.way_round}"
        )
    elif (note := f"A held-out row whose {mean} is impossible is scored at the nearest possible one.") not in notes:
        notes.append(note)
