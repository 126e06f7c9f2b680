"""The families that there are, and the one that a model's options state."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .. import _checks
from .._typing import Array
from .compiled import CanonicalGLM, LinkedGLM
from .cox import TIES, Cox
from .distributions import Binomial, Distribution, Gaussian, Kernel, Poisson
from .family import Family
from .firth import with_firth
from .gamma import Gamma
from .glm import GLM
from .links import LINKS, Link, Log
from .multinomial import Multinomial
from .negative_binomial import NegativeBinomial, NegativeBinomialGLM
from .ordinal import Ordinal
from .quasipoisson import QuasiPoisson

DISTRIBUTIONS: dict[str, Distribution] = {
    found.name: found for found in (Gaussian(), Binomial(), Poisson(), QuasiPoisson(), NegativeBinomial(), Gamma())
}


# The families whose outcome has levels. Each is made from the name of a link, or from None for its default.
LEVEL_FAMILIES: dict[str, Callable[[str | None], Family]] = {Ordinal.name: Ordinal, Multinomial.name: Multinomial}


def get_family(
    family: object,
    link: object = None,
    *,
    ties: str = TIES[0],
    dispersion: float | None = None,
    firth: bool = False,
    levels: Sequence[Hashable] = (),
) -> Family:
    """The family for a name and perhaps a link, or for a statsmodels family, which brings its link."""
    if firth:
        return with_firth(get_family(family, link))
    if isinstance(family, Family):
        return family
    if not isinstance(family, str):
        return _from_statsmodels(family, link)
    name = _checks.choice("family", family, [*DISTRIBUTIONS, *LEVEL_FAMILIES, Cox.name])
    if name in LEVEL_FAMILIES:
        return LEVEL_FAMILIES[name](None if link is None else _link_name(link)).with_levels(levels)
    if name == Cox.name:
        if link is not None:
            raise ValueError("A Cox model has no link. Leave out link=.")
        return Cox(ties)
    distribution = DISTRIBUTIONS[name] if dispersion is None else DISTRIBUTIONS[name].with_shape(dispersion)
    default, *_ = suitable = list(distribution.models)
    link_name = default if link is None else _link_name(link)
    if link_name not in suitable:
        raise ValueError(
            f"The {name} family supports only the {' or '.join(suitable)} link, not {link_name}. "
            f"For the {default} link, write family={name!r} alone."
        )
    return _quickest(distribution, LINKS[link_name])


def _quickest(distribution: Distribution, link: Link) -> GLM:
    """In compiled code, if there is any for this pair."""
    if isinstance(distribution, NegativeBinomial):
        return NegativeBinomialGLM(distribution, link)
    if (kernel := distribution.kernels.get(link.name)) is None:
        return GLM(distribution, link)
    is_canonical = kernel <= Kernel.POISSON and not isinstance(distribution, QuasiPoisson)  # which needs its scale
    return (CanonicalGLM if is_canonical else LinkedGLM)(distribution, link)


def _link_name(link: object) -> str:
    if isinstance(link, str):
        return link.lower()
    from statsmodels.genmod.families import links

    kind = link if isinstance(link, type) else type(link)
    if not issubclass(kind, links.Link):
        raise TypeError(f"link must be a name or a statsmodels link, not {kind.__name__}.")
    return kind.__name__.lower()


def _from_statsmodels(family: object, link: object) -> Family:
    from statsmodels.genmod import families

    if isinstance(family, type) and issubclass(family, families.Family):
        family = family()
    if not isinstance(family, families.Family):
        raise TypeError(f"family must be a name or a statsmodels family, not {type(family).__name__}.")
    if link is not None and _link_name(link) != _link_name(family.link):
        raise ValueError(
            f"The statsmodels family brings the {_link_name(family.link)} link, but link= is {_link_name(link)}. "
            "Give the family by its name, or leave out link=."
        )
    names = {name.replace("_", ""): name for name in DISTRIBUTIONS}
    name = type(family).__name__
    # Its negative binomial holds the dispersion fixed, and calls it alpha.
    return get_family(names.get(name.lower(), name), family.link, dispersion=getattr(family, "alpha", None))


def read_family(
    family: object,
    link: object = None,
    *,
    ties: str,
    survival: str | None,
    has_strata: bool,
    has_offset: bool,
    has_exposure: bool,
) -> Family:
    """The family that a model's options state. ``survival`` is the name of the outcome, if that is a time to event."""
    ties = _checks.choice("ties", ties, TIES)
    default = Gaussian.name if survival is None else Cox.name
    stated = get_family(default if family is None else family, link, ties=ties)
    if has_exposure and not stated.outcome.has_exposure:
        raise ValueError("exposure is the time or population at risk of a count, so it needs family='poisson'.")
    if has_exposure and stated.link != Log():
        raise ValueError("exposure multiplies the mean, so it needs the log link. Leave out link=.")
    if has_offset and isinstance(stated, Multinomial):
        raise ValueError(
            "A multinomial model takes no offset, since what it adds to the log odds would depend on the reference "
            "level. Make it a predictor or, for two levels, use family='binomial'."
        )
    if survival is not None:
        if not stated.outcome.has_times:
            raise ValueError(f"{survival} makes a Cox model, not a {stated.name} one. Leave out family=.")
        return stated
    given = {"family='cox'": stated.outcome.has_times, "strata": has_strata, "ties": ties != TIES[0]}
    for option in filter(given.get, given):
        raise ValueError(f"{option} is for a survival outcome, such as 'Surv(time, event) ~ x'.")
    return stated


def for_scoring(family: Family, eta: Array, offset: Array) -> tuple[Family, Array, Array]:
    """The family by which predictions are validated, and their linear predictor and offset on its scale.

    That family depends only on the type of outcome, so that the measures of different models can be compared.
    """
    if not isinstance(family, GLM):
        return family, eta, offset
    scoring = get_family(family.outcome.default_family)
    if scoring.link == family.link:
        return scoring, eta, offset
    low, high = scoring.link.means
    mean = np.clip(family.link.inverse(eta), low + 1e-12, high - 1e-12)
    return scoring, scoring.link.apply(mean), np.zeros(np.shape(offset))
