"""Objects of statsmodels and patsy inside stored results: opaque pickles that are opened only when they are needed.

Left to itself, statsmodels drops a formula's design and evaluates the formula again on loading, with whatever its
callers' frames hold under the same names. So the design is stored as it was learned, and its names beside it.
"""

import io
import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...formula.namespace import Namespace, caller_environment, snapshot
from ...storage import Packed, Transient, shallow_copy
from .single_fit import Fit, is_a, model_of
from .term_coding import LOST_DESIGN_MARKS, formula_design, has_lost_design


class _Pickler(pickle.Pickler):
    def persistent_id(self, item: object) -> int | None:
        """An environment's names are stored apart, which leaves only its compiler flags."""
        return item.flags if isinstance(item, patsy.EvalEnvironment) else None

    def reducer_override(self, item: object) -> Any:
        """By their attributes: patsy's objects, which refuse to be pickled, and the data of a model."""
        cls = type(item)
        if cls.__module__.startswith("patsy.") or is_a(item, "ModelData"):
            return object.__new__, (cls,), vars(item)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, payload: bytes, scope: dict[str, Any]) -> None:
        super().__init__(io.BytesIO(payload))
        self.scope = scope

    def persistent_load(self, flags: int) -> patsy.EvalEnvironment:
        return patsy.EvalEnvironment([self.scope], flags)


def dumps(item: object) -> bytes:
    file = io.BytesIO()
    _Pickler(file, protocol=4).dump(item)
    return file.getvalue()


@dataclass(frozen=True, eq=False)
class Pickled(Transient):
    """A fit or a design, and the names that its formula uses."""

    _transient = ("_scope", "item")

    payload: bytes
    names: Namespace

    @cached_property
    def _scope(self) -> dict[str, Any]:
        return {}

    @cached_property
    def item(self) -> Any:
        """The object, whose formula cannot be evaluated yet. A likelihood needs none of the user's functions."""
        try:
            return _Unpickler(self.payload, self._scope).load()
        except MemoryError:
            raise
        except Exception as error:  # a missing package, or a class that has changed
            raise ValueError(
                f"This needs the statsmodels fits, which cannot be restored here ({type(error).__name__}: {error}). "
                "Load the results where the packages and classes of the fit are available, or fit and pool again."
            ) from error

    def with_names(self) -> Any:
        """The object, ready to code new rows."""
        item = self.item
        for name in self.names:
            self._scope[name] = self.names[name]
        return item


class KeptFits:
    """The user's fits or, once stored, a pickle of each or the reason why there is none."""

    _live: list[Fit] | None = None
    _names: list[Namespace] | None = None
    _pickles: tuple[Pickled, ...] = ()
    _failure: str | None = None

    def __init__(self, fits: list[Fit]) -> None:
        self._live = fits
        self._names = _namespaces(fits)

    @property
    def is_empty(self) -> bool:
        """Whether bare arrays were pooled."""
        return not (self._live or self._pickles or self._failure)

    def namespaces(self) -> list[Namespace]:
        if self._live is None:
            return [pickled.names for pickled in self._pickles]
        return self._names or _namespaces(self.get())  # Format 1 recorded no names.

    def pickled(self) -> "KeptFits":
        """The same fits, as they are stored."""
        if self._live is None:
            return self
        try:
            payloads = [dumps(fit) for fit in self.get()]
        except Exception as error:  # a user's model may hold anything, and must not keep the rest from being stored
            return shallow_copy(self, _live=None, _names=None, _failure=f"{type(error).__name__}: {error}")
        return shallow_copy(self, _live=None, _names=None, _pickles=tuple(map(Pickled, payloads, self.namespaces())))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.pickled())

    def get(self, *, with_names: bool = False) -> list[Fit]:
        if self._live is not None:
            if self._names is None:
                for fit in filter(has_lost_design, self._live):
                    _learn_again(fit.model.data)
            return self._live
        if self._failure is not None:
            raise ValueError(
                f"This needs the statsmodels fits, which could not be stored with the results ({self._failure}). "
                "Fit and pool again."
            )
        return [pickled.with_names() if with_names else pickled.item for pickled in self._pickles]


def _learn_again(data: Any) -> None:
    """For fits of format 1. The design is taken only if it gives the matrix that was fitted."""
    names = patsy.EvalEnvironment([caller_environment(), {"np": np, "pd": pd}])
    with suppress(Exception):  # a formula runs any code
        _, matrix = patsy.dmatrices(data.formula, data.frame, eval_env=names)
        if np.allclose(matrix, data.orig_exog, rtol=1e-9, atol=1e-12):
            data.design_info = matrix.design_info
            for mark in LOST_DESIGN_MARKS:
                vars(data).pop(mark, None)


def _namespaces(fits: list[Fit]) -> list[Namespace]:
    """What the names in each fit's formula stand for now. The fits share the copy of a value that they share."""
    copies: dict[int, object] = {}
    namespaces = []
    for fit in fits:
        entries = {}
        for name, value in _outside_names(fit):
            if id(value) not in copies:
                copies[id(value)] = _storable(snapshot(value))
            entries[name] = copies[id(value)]
        namespaces.append(Namespace(entries))
    return namespaces


def _outside_names(fit: Fit) -> Iterator[tuple[str, object]]:
    model = model_of(fit)
    factors = getattr(formula_design(model), "factor_infos", None)
    if not factors:
        return
    columns = getattr(model.data, "frame", ())
    for factor in factors.values():
        if "eval_env" not in factor.state:
            continue
        # patsy cuts an environment down to the names in the factor's code, but has no public way to list them.
        for scope in factor.state["eval_env"]._namespaces:  # noqa: SLF001
            for name, value in scope.items():
                if name not in columns:  # A column hides a variable of its name.
                    yield name, value


def _storable(value: object) -> object:
    with suppress(Exception):
        pickle.dumps(Namespace({"value": value}))
        return value
    with suppress(Exception):  # such as one of patsy's contrasts
        return Packed(payload=dumps(value))
    return Packed(payload=b"")  # Unreadable, so it will be asked of the caller.
