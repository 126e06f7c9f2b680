"""Families: a type of outcome, a distribution and a link, which together give a likelihood and its words."""

from .. import _checks
from .compiled import CompiledGLM
from .cox import TIES, Cox
from .distributions import DISTRIBUTIONS
from .family import Family
from .links import LINKS

__all__ = ["Cox", "Family", "canonical_family", "get_family", "read_family"]


def canonical_family(name: str) -> Family:
    distribution = DISTRIBUTIONS[name]
    return CompiledGLM(distribution, LINKS[next(iter(distribution.models))])


def get_family(family: object) -> Family:
    """Return the family for a name or a statsmodels family."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        name = _checks.choice("family", family, [*DISTRIBUTIONS, Cox.name])
        return Cox() if name == Cox.name else canonical_family(name)
    from statsmodels.genmod import families

    if isinstance(family, type) and issubclass(family, families.Family):
        family = family()
    if not isinstance(family, families.Family):
        raise TypeError(f"family must be a name or a statsmodels family, not {type(family).__name__}.")
    ours = get_family(type(family).__name__)
    link = type(family.link).__name__.lower()
    if link != ours.link.name:
        raise ValueError(f"The {ours.name} family supports only the {ours.link.name} link, not {link}.")
    return ours


def read_family(
    family: object, link: object = None, *, ties: str, survival: str | None, has_strata: bool, has_exposure: bool
) -> Family:
    """The family that a model's options state. ``survival`` is the name of the outcome, if that is a time to event."""
    ties = _checks.choice("ties", ties, TIES)
    stated = None if family is None else get_family(family)
    if has_exposure and (stated is None or not stated.outcome.has_exposure):
        raise ValueError("exposure is the time or population at risk of a count, so it needs family='poisson'.")
    if survival is not None:
        if stated is not None and not stated.outcome.has_times:
            raise ValueError(f"{survival} makes a Cox model, not a {stated.name} one. Leave out family=.")
        return Cox(ties)
    given = {"family='cox'": isinstance(stated, Cox), "strata": has_strata, "ties": ties != TIES[0]}
    for option in filter(given.get, given):
        raise ValueError(f"{option} is for a survival outcome, such as 'Surv(time, event) ~ x'.")
    return stated or get_family("gaussian")
