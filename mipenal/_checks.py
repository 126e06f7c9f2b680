"""Checks of arguments, and the wording that their messages share."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable, Sequence
from types import ModuleType

import numpy as np

from ._memory import amount, tightest_limit
from ._typing import Seed


def listing(names: Iterable[object], limit: int = 6) -> str:
    """Quote a few names and count the rest."""
    # The repr of a NumPy scalar would show its type.
    values = [name.item() if isinstance(name, np.generic) else name for name in names]
    text = ", ".join(map(repr, values[:limit]))
    if len(values) > limit:
        text += f" and {len(values) - limit} more"
    return text


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists some."""
    by_text = {str(candidate).lower(): candidate for candidate in known}
    text = str(name).lower()
    near = difflib.get_close_matches(text, list(by_text), n=1)
    if not near:
        # The name may be inside a call, as age is in log(age).
        near = [key for key in by_text if f"({text}" in key]
    if near:
        return f" Did you mean {by_text[near[0]]!r}?"
    return f" The choices are {listing(by_text.values())}." if by_text else ""


def type_name(value: object) -> str:
    """The name of a value's type. Another library's DataFrame or Series gets the library's name, and the way out."""
    kind = type(value)
    library = kind.__module__.partition(".")[0]
    if kind.__name__ in ("DataFrame", "LazyFrame", "Series", "Table") and library != "pandas":
        return f"a {library} {kind.__name__}. Convert it to pandas first, as with .to_pandas()"
    return kind.__name__


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return the choice that ``value`` spells, in any case."""
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listing(choices, limit=12)}, not {type(value).__name__}.")
    for candidate in choices:
        if candidate.lower() == value.lower():
            return candidate
    raise ValueError(f"{name} must be one of {listing(choices, limit=12)}, not {value!r}.")


def number(name: str, value: object, low: float = 0, high: float = math.inf, ends: str = "[]") -> float:
    """Return a finite number from an interval, whose ``ends`` are open or closed as in mathematics."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}.")
    real = float(value)
    includes_low = ends[0] == "["
    includes_high = ends[1] == "]"
    above = real >= low if includes_low else real > low
    below = real <= high if includes_high else real < high
    if not (above and below and math.isfinite(real)):
        lower_bound = f"at least {low:g}" if includes_low else f"above {low:g}"
        upper_bound = f"at most {high:g}" if includes_high else f"below {high:g}"
        if high == math.inf:
            upper_bound = "finite"
        raise ValueError(f"{name} must be {lower_bound} and {upper_bound}, not {real:g}.")
    return real


def count(name: str, value: object, low: int = 1) -> int:
    """Return a whole number of at least ``low``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}.")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, not {value}.")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {type(value).__name__}.")
    return bool(value)


def generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, np.random.Generator | np.random.SeedSequence) or rng is None:
        return np.random.default_rng(rng)
    if isinstance(rng, bool) or not isinstance(rng, numbers.Integral):
        raise TypeError(f"rng must be a whole-number seed or a numpy Generator, not {type(rng).__name__}.")
    return np.random.default_rng(count("rng", rng, low=0))


def streams(rng: Seed, count: int) -> list[np.random.Generator]:
    """Independent generators. The k-th does not depend on how many there are."""
    entropy = generator(rng).integers(2**63, size=2)
    root = np.random.SeedSequence(entropy.tolist())
    return [np.random.default_rng(seed) for seed in root.spawn(count)]


def require_memory(cells: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, an array of doubles that this process cannot hold."""
    needed = 8 * cells
    if needed < 1e6:
        return
    limit = tightest_limit()
    if needed > 0.8 * limit.size:
        available = limit.wording.format(amount(limit.size))
        raise ValueError(f"{what} would need {amount(needed)} of memory; {available}. {remedy}")


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, "
            f'or install the mipenal[{extra}] extra with `pip install ".[{extra}]"` in a checkout.'
        ) from error
