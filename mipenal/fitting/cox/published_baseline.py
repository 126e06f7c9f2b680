"""The baseline of a Cox model at a few times, as its published equation states it.

Imputations are pooled as log cumulative hazards, which are linear in the coefficients. So the pooled prediction is

    S(t) = exp(-H0(t) exp(lp - c)),

with the mean coefficients in lp, and H0 the geometric mean of the imputations' cumulative hazards at lp = c. Any c
would do, but at zero H0 may underflow, as it does with a calendar year among the predictors. So c is a typical lp.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...design.design import Design
from ...formula.written.scalars import listed, literal
from ...formula.written.sheet import Reading, Sheet, Symbols
from ...report.table_cells import Cell, Number, Table
from ...sample.strata import Strata
from ..endings import Ending
from .baseline import Baseline
from .survival_times import settle_zero_hazards

MOST_TIMES = 5  # that are chosen by default


def round_times(baselines: Sequence[Baseline]) -> Array:
    """A few multiples of 1, 2 or 5 times a power of ten, between the first event and the last."""
    events = np.concatenate([baseline.times for baseline in baselines])
    first, last = events.min(), events.max()
    if first == last:
        return np.array([last])
    steps = 10 ** np.floor(np.log10((last - first) / MOST_TIMES)) * np.array([1, 2, 5, 10])
    for step in steps:
        multiples = np.arange(max(np.ceil(first / step), 1), np.floor(last / step) + 1)
        if len(multiples) <= MOST_TIMES:
            break
    return np.array([float(f"{time:.14g}") for time in multiples * step])


@dataclass(frozen=True)
class PublishedBaseline:
    """``hazard`` is (strata, times) H0 for a linear predictor of ``reference``, and NaN outside the follow-up."""

    times: Array
    strata: Strata | None
    reference: float
    hazard: Array
    uneven: Array  # the times by which only some imputations have an event, in some stratum

    @classmethod
    def of(cls, design: Design, baselines: Sequence[Baseline], at_centre: float, times: Array) -> "PublishedBaseline":
        """``at_centre`` is the linear predictor of the design's centre, from which the ``baselines`` count."""
        spec = design.whole_spec
        # The mean offset may be gone with the data, but the largest linear predictor is known.
        typical = 0.0 if spec.offset is None else np.mean([baseline.shift for baseline in baselines])
        reference = round(float(at_centre + typical), 2)
        strata = np.arange(len(baselines[0].follow_up))
        eta = np.full(len(strata), reference - at_centre)
        values = np.array([baseline.log_hazard(eta, strata, times) for baseline in baselines])
        is_zero = np.isneginf(values)
        if (beyond := np.isnan(values).any(axis=0).all(axis=0)).any():
            raise ValueError(
                f"There is no baseline survival at time {times[beyond][0]:g}, which lies beyond the last follow-up or "
                "before the first entry. Give times= on the model's own scale of time."
            )
        settle_zero_hazards(values, None)
        hazard = np.where(is_zero.all(axis=0), 0, np.exp(values.mean(axis=0)))
        uneven = (is_zero.any(axis=0) & ~is_zero.all(axis=0)).any(axis=0)
        return cls(times, spec.strata, reference, hazard, times[uneven])

    @property
    def _levels(self) -> list[tuple[int, Hashable]]:
        """The strata with their numbers, in an order that does not depend on that of the rows."""
        numbered = list(enumerate((None,) if self.strata is None else self.strata.levels))[: len(self.hazard)]
        try:
            return sorted(numbered, key=lambda pair: pair[1])  # type: ignore[arg-type, return-value]
        except TypeError:
            return sorted(numbered, key=lambda pair: str(pair[1]))

    def _tables(self, digits: int) -> list[Table]:
        rows: list[list[Cell]] = []
        for number, level in self._levels:
            for time, hazard in zip(self.times.tolist(), self.hazard[number].tolist()):
                if not np.isnan(hazard):
                    # Near one, the digits of a survival that count are those after its nines.
                    nines = int(np.clip(-np.log10(hazard), 0, 17)) if hazard else 0
                    values = [Number.significant(hazard, digits), Number.significant(np.exp(-hazard), digits + nines)]
                    rows.append([*[literal(level)] * (self.strata is not None), Number(time, literal(time)), *values])
        names = [", ".join(map(str, self.strata.columns)) or "Stratum"] if self.strata else []
        header = [*names, "Time", "Cumulative hazard, H0", "Survival, S0"]
        return [Table(header, rows, f"Baseline, for LP = {literal(self.reference)}")]

    def _constant(self) -> str:
        def by_time(number: int) -> str:
            known = [(time, value) for time, value in zip(self.times, self.hazard[number]) if not np.isnan(value)]
            return "{" + ", ".join(f"{literal(time)}: {literal(value)}" for time, value in known) + "}"

        text = "# The cumulative hazard at each time, for the linear predictor that predict subtracts.\n_BASELINE = "
        if self.strata is None:
            return f"{text}{by_time(0)}\n"
        return text + "{\n" + "".join(f"    {literal(level)}: {by_time(k)},\n" for k, level in self._levels) + "}\n"

    def _readings(self, symbols: Symbols) -> list[Reading]:
        if self.strata is None or not self.strata.columns:
            return []
        sheet = Sheet(symbols)
        values = [sheet.read(column).text for column in self.strata.columns]
        for entry in sheet.inputs.values():
            entry.words = "as in the baseline"
        return [Reading("stratum_of", sheet, ", ".join(values))]

    def _stratum_lines(self) -> list[str]:
        if self.strata is None:
            return ["hazards = _BASELINE"]
        return [
            "stratum = stratum_of(row)" if self.strata.columns else "stratum = read({'stratum': stratum}, 'stratum')",
            "require_level('The stratum', stratum, list(_BASELINE))",
            "hazards = _BASELINE[stratum]",
        ]

    def ending(self, symbols: Symbols, remarks: Sequence[str]) -> Ending:
        relative = f"exp(LP {'+' if self.reference < 0 else '-'} {literal(abs(self.reference))})"
        lines = [
            "if time is None:",
            "    return lp  # the log relative hazard",
            *self._stratum_lines(),
            "if time not in hazards:",
            '    raise ValueError(f"The baseline is known at the times {list(hazards)}, but not at {time!r}.")',
            f"return float(exp(-hazards[time] * {relative.replace('LP', 'lp')}))",
        ]
        sentences = [
            f"Survival to a time is exp(-H0 * {relative}), which is S0**{relative}. The risk is 1 less the survival."
        ]
        if np.isnan(self.hazard).any():
            sentences.append("A stratum has no baseline at the times outside its follow-up.")
        if len(self.uneven):
            sentences.append(
                f"At the times {listed(self.uneven)} some imputations have no event yet, so that the equation only "
                "approximates the pooled survival."
            )
        has_labels = self.strata is not None and not self.strata.columns
        return Ending(
            lines=lines,
            sentences=[*sentences, *remarks],
            parameters=["time=None", *["stratum=None"] * has_labels],
            constants=[self._constant()],
            readings=self._readings(symbols),
            tables=self._tables,
        )
