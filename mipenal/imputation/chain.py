"""One chain of imputations: arrays in, arrays out."""

from dataclasses import dataclass

import numpy as np

from .._kernels.sampler import Matcher, Sampler
from .._parallel import stop_if_abandoned
from .._typing import Array
from .categorical import CategoryModel
from .plan import LINEAR, Plan


@dataclass(frozen=True)
class Chain:
    """Where a chain ended, and how it got there. Both mappings are by variable, with an entry per gap."""

    values: dict[int, Array]
    donors: dict[int, Array]  # for matched variables, the rows that the values came from
    trace: Array  # (mean and variance of the filled values, sweeps, variables); NaN for complete variables
    unconverged: list[int]


def _random_observed(plan: Plan, v: int, count: int, rng: np.random.Generator) -> Array:
    observed = plan.values[~plan.gaps[v], v]
    return observed[rng.integers(len(observed), size=count)]


def random_fill(plan: Plan, rng: np.random.Generator) -> Chain:
    """Where a chain starts."""
    return Chain({v: _random_observed(plan, v, plan.missing[v], rng) for v in plan.columns}, {}, np.empty(0), [])


def _category_model(plan: Plan, v: int, columns: Array) -> CategoryModel:
    rows = np.flatnonzero(~plan.gaps[v])
    return CategoryModel(plan.methods[v], plan.level_numbers(v, plan.values[rows, v]), rows, columns)


class _LinearSweep:
    """The arrays with which the kernel imputes all linear variables in one call."""

    def __init__(self, plan: Plan, z: Array, gram: Array | None) -> None:
        variables = plan.linear
        columns = [np.append(plan.columns[v], plan.starts[v]) for v in variables]
        self.sampler = Sampler(z, gram, max(map(len, columns)))
        self.starts, self.columns = np.cumsum([0, *map(len, columns)]), np.concatenate(columns)
        self.gaps, self.counts = plan.gaps[variables].view(np.uint8), plan.missing[variables]
        self.matching = np.array([plan.methods[v] == "pmm" for v in variables])
        self.df = np.array([plan.residual_df(v, plan.columns[v]) for v in variables])
        self.first = np.cumsum(self.counts) - self.counts
        self.normal_cells = np.flatnonzero(np.repeat(~self.matching, self.counts))
        self.values, self.donors = np.empty(self.counts.sum()), np.zeros(self.counts.sum(), np.intp)

    def run(self, rng: np.random.Generator) -> Array:
        """Returns the mean and variance of each variable's filled values, on the standardised scale."""
        noise = rng.random(len(self.values))
        noise[self.normal_cells] = rng.standard_normal(len(self.normal_cells))
        draws = rng.standard_normal(len(self.columns)), rng.chisquare(self.df), noise
        layout = self.gaps, self.columns, self.starts, self.matching.view(np.uint8)
        if self.sampler.sweep(*layout, *draws, self.values, self.donors) >= 0:
            raise ValueError("An imputation model is numerically singular. Check the data for extreme values.")
        mean, square = (np.add.reduceat(self.values**power, self.first) / self.counts for power in (1, 2))
        return np.array([mean, np.maximum(square - mean**2, 0)])


def run_chain(plan: Plan, sweeps: int, rng: np.random.Generator) -> Chain:
    """Start from random observed values. Each sweep visits the linear variables, then the categorical ones."""
    z, trace = plan.z.copy(), np.full((2, sweeps, len(plan.methods)), np.nan)
    for v, start in random_fill(plan, rng).values.items():
        z[plan.gaps[v], plan.block(v)] = plan.encode(v, start)
    # Keeping the whole Gram matrix pays only if the regressions use a good part of it.
    used = sum(len(plan.columns[v]) ** 2 for v in plan.linear)
    gram = z.T @ z if used * sweeps > z.shape[1] ** 2 else None
    linear = _LinearSweep(plan, z, gram) if plan.linear else None
    models = {v: _category_model(plan, v, plan.columns[v]) for v in plan.discrete}
    values, donors = {}, {}
    for sweep in range(sweeps):
        stop_if_abandoned()
        if linear is not None:
            trace[:, sweep, plan.linear] = linear.run(rng)
        for v, model in models.items():
            gap = np.flatnonzero(plan.gaps[v])
            drawn = model.sample(model.draw(z, rng), z, gap, rng)
            values[v], z[gap, plan.block(v)] = plan.levels[v][drawn], plan.indicators[v][drawn]
            trace[:, sweep, v] = values[v].mean(), values[v].var()
            if gram is not None:
                gram[plan.block(v)] = z[:, plan.block(v)].T @ z
                gram[:, plan.block(v)] = gram[plan.block(v)].T
    if linear is not None:
        for v, first, count in zip(plan.linear, linear.first.tolist(), linear.counts.tolist()):
            if plan.methods[v] == "pmm":
                donors[v] = linear.donors[first : first + count]
                values[v] = plan.values[donors[v], v]
            else:
                values[v] = plan.centre[v] + plan.sd[v] * linear.values[first : first + count]
        sd = np.array([1 if v in plan.indicators else plan.sd[v] for v in plan.linear])
        with np.errstate(over="ignore"):
            trace[0][:, plan.linear] = plan.centre[plan.linear] + sd * trace[0][:, plan.linear]
            trace[1][:, plan.linear] *= sd**2
    return Chain(values, donors, trace, [v for v, model in models.items() if not model.converged])


class _Frozen:
    """One variable's imputation model, with parameters drawn once from a completed table."""

    def __init__(self, plan: Plan, v: int, columns: Array, z: Array, rng: np.random.Generator) -> None:
        self.plan, self.v, self.columns = plan, v, columns
        self.observed = np.flatnonzero(~plan.gaps[v])
        if plan.methods[v] in LINEAR:
            draws = rng.standard_normal(len(columns)), rng.chisquare(plan.residual_df(v, columns))
            sampler, gap = Sampler(z, None, len(columns) + 1), plan.gaps[v].view(np.uint8)
            fitted, self.params, self.sigma = sampler.draw(gap, np.append(columns, plan.starts[v]), *draws)
            self.scores = z[np.ix_(self.observed, columns)] @ fitted
        else:
            self.model = _category_model(plan, v, columns)
            self.params = self.model.draw(z, rng)

    def sample(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
        """Values for rows of a standardised table, and their donors if they have any."""
        plan, v, x = self.plan, self.v, rows[:, self.columns]
        if plan.methods[v] not in LINEAR:
            return plan.levels[v][self.model.sample(self.params, rows, np.arange(len(rows)), rng)], None
        if plan.methods[v] == "norm":
            return plan.centre[v] + plan.sd[v] * (x @ self.params + self.sigma * rng.standard_normal(len(x))), None
        donors = self.observed[Matcher(len(self.scores)).match(self.scores, x @ self.params, rng.random(len(x)))]
        return plan.values[donors, v], donors


def fill_new_rows(plan: Plan, chain: Chain, new: Array, present: Array, sweeps: int, rng: np.random.Generator) -> Chain:
    """Impute the ``present`` variables of new rows, with models that see only the table that ``chain`` completed."""
    z, rows, gaps = plan.z.copy(), np.ones((len(new), plan.z.shape[1])), np.isnan(new.T)
    for v, filled in chain.values.items():
        z[plan.gaps[v], plan.block(v)] = plan.encode(v, filled)
    models = []
    for v in np.flatnonzero(present).tolist():
        start = new[:, v].copy()
        if gaps[v].any():
            start[gaps[v]] = _random_observed(plan, v, gaps[v].sum(), rng)
            models.append(_Frozen(plan, v, plan.choose_columns(v, present), z, rng))
        rows[:, plan.block(v)] = plan.encode(v, start)
    values: dict[int, Array] = {}
    donors: dict[int, Array] = {}
    for _ in range(sweeps if gaps[present].sum(axis=0).max(initial=0) > 1 else 1):
        for model in models:
            v = model.v
            values[v], source = model.sample(rows[gaps[v]], rng)
            rows[gaps[v], plan.block(v)] = plan.encode(v, values[v])
            donors |= {} if source is None else {v: source}
    return Chain(values, donors, np.empty(0), [])


def r_hat(means: Array) -> Array:
    """Gelman and Rubin's ratio from the later half of (chains, sweeps, variables) means; NaN where it has none."""
    later = means[:, means.shape[1] // 2 :]
    chains, length = later.shape[:2]
    if chains < 2 or length < 2:
        return np.full(means.shape[2], np.nan)
    later = later - later[:1, :1]
    with np.errstate(all="ignore"):
        within, between = later.var(axis=1, ddof=1).mean(axis=0), later.mean(axis=1).var(axis=0, ddof=1)
        return np.sqrt((length - 1) / length + between / within)
