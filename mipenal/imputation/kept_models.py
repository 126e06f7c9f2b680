"""The chains' models for new rows. Each is fitted to the table as the chain left it, and its parameters drawn, once."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array
from ..storage import shallow_copy
from .chain import Chain
from .encoded_table import Table
from .methods.committee import Committee
from .plain_step import PlainStep
from .rules.chain_state import State
from .rules.ruled_step import RuledStep
from .rules.shifts import shifts_of
from .schedule import Step

# By variable, the variables that cannot predict it, and whether clusters are used: a step, and its size in numbers.
Store: TypeAlias = dict[tuple[int, tuple[int, ...], bool], tuple[Any, int]]


def trim(store: Store, most: int) -> None:
    """Drop the oldest models until the rest hold at ``most`` so many numbers. Fitted again, one comes out the same."""
    total = 0
    for key, (_, size) in reversed(store.copy().items()):
        total += size
        if total > most:
            store.pop(key, None)


class KeptModels:
    """Finds a model in the ``store``, which outlasts it, or fits it. ``number`` is the chain's position."""

    def __init__(self, table: Table, chain: Chain, number: int, store: Store) -> None:
        self.table = table
        self.chain = chain
        self.number = number
        self.store = store
        self.models = {key: step for key, (step, _) in store.copy().items()}

    @cached_property
    def _unshifted(self) -> dict[int, Array]:
        """The chain's values before any shift. A model that was fitted to shifted ones would shift twice."""
        values = self.chain.values
        if self.chain.unshifted:
            return values | self.chain.unshifted
        # The chains of release 0.2.0 kept only the shifted values.
        shifts = shifts_of(self.table.setting)
        return values | {v: values[v] - shifts[v] for v in shifts if v in values and self.table.plan.is_linear(v)}

    @cached_property
    def _completed(self) -> tuple[Array, State | None]:
        """The standardised training table with the chain's values, and its state if there are rules."""
        plan = self.table.plan
        z = plan.z.copy()
        state = None if self.table.setting is None else State(self.table.setting, z)
        for v, filled in self._unshifted.items():
            if state is not None and v in plan.constraints.ruled:
                state.put(v, np.flatnonzero(plan.gaps[v]), filled)
            else:
                z[plan.gaps[v], plan.block(v)] = plan.encode(v, filled)
        return z, state

    def _values(self, v: int, is_shifted: bool = False) -> Array:
        plan = self.table.plan
        values = plan.values[:, v].copy()
        values[plan.gaps[v]] = (self.chain.values if is_shifted else self._unshifted).get(v, np.nan)
        return values

    def _generator(self, step: Step, uses_clusters: bool) -> np.random.Generator:
        """It follows from the chain and the model, and not from what was fitted before."""
        chain = zlib.crc32(np.nan_to_num(self.chain.trace[0, -1]).astype(np.float32).tobytes())
        model = zlib.crc32(np.array(step.without, np.int64).tobytes())
        return np.random.default_rng([chain, self.number, step.variable, model, uses_clusters])

    def _keep(self, step: Step, uses_clusters: bool, fitted: PlainStep | RuledStep) -> None:
        plan = self.table.plan
        v = step.variable
        parameters = len(step.equation.columns) * (plan.starts[v + 1] - plan.starts[v])
        key = v, step.without, uses_clusters
        fitted.model.settle()
        self.models[key] = fitted
        self.store[key] = fitted, 4 * step.fitted + (0 if plan.is_linear(v) else 2 * int(parameters) ** 2)

    def plain(self, step: Step) -> PlainStep:
        key = step.variable, step.without, False
        if key not in self.models:
            fitted = PlainStep(self.table.plan, step)
            fitted.refresh(self._completed[0], self._values(step.variable), self._generator(step, False))
            self._keep(step, False, fitted)
        return self.models[key]

    def ruled(self, step: Step, uses_clusters: bool) -> RuledStep:
        key = step.variable, step.without, uses_clusters
        if key not in self.models:
            training = self._completed[1]
            assert training is not None
            fitted = RuledStep(step, training, uses_clusters)
            fitted.refresh(training, self._generator(step, uses_clusters))
            self._keep(step, uses_clusters, fitted)
        return self.models[key]

    def shared_values(self, v: int, is_shifted: bool = False) -> Array:
        """The value of a variable in each of the clusters or subjects whose rows share it."""
        ruled = self.table.ruled
        assert ruled is not None
        units = ruled.codes[ruled.shared[self.table.names[v]]]
        return self._values(v, is_shifted)[np.unique(units, return_index=True)[1]]


class ChainsModels:
    """The models of several ``chains``, for rows that hold the same table for each of them, end to end.

    A step then evaluates its rules once for all chains.
    """

    def __init__(self, chains: Sequence[KeptModels]) -> None:
        self.chains = chains
        self.steps: dict[tuple[int, tuple[int, ...]], Any] = {}

    def _joined(self, step: Step, of_chain: Callable[[KeptModels], PlainStep | RuledStep]) -> Any:
        """Without clusters, the chains' steps differ only in their models."""
        key = step.variable, step.without
        if key not in self.steps:
            steps = list(map(of_chain, self.chains))
            self.steps[key] = shallow_copy(steps[0], model=Committee([one.model for one in steps]))
        return self.steps[key]

    def plain(self, step: Step) -> PlainStep:
        return self._joined(step, lambda chain: chain.plain(step))

    def ruled(self, step: Step) -> RuledStep:
        return self._joined(step, lambda chain: chain.ruled(step, uses_clusters=False))

    def runs(self, rows: Array) -> Iterator[tuple[KeptModels, Array]]:
        """Each chain, with its share of some rows."""
        return zip(self.chains, rows.reshape(len(self.chains), -1))

    def shared_values(self, v: int, clusters: Array, is_shifted: bool = False) -> Array:
        """The value of a variable in some rows, from the clusters or subjects that they are in."""
        return np.concatenate([chain.shared_values(v, is_shifted)[run] for chain, run in self.runs(clusters)])
