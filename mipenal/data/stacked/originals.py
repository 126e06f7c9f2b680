"""Telling the table before imputation from the imputations."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array
from ...exceptions import DataWarning, warn
from ..columns import differs, is_numeric, label

_NUMERIC_CODE = re.compile(r"-[1-9]|-?(9+[0-9]|88+|77+|66+|99+\.9+)")
_WORD_CODE = re.compile(r"(?i)n/?a|missing|unknown|null|none|[-?*]|\.[a-z]?|-9+")
_FEW_CODES = 5


def changed(first: pd.Series, second: pd.Series, among: Array | bool = True) -> Array:
    """Which cells differ by more than the digits that a file may drop."""
    cells = differs(first, second) & among
    if cells.any() and is_numeric(first) and is_numeric(second):
        cells[cells] = ~np.isclose(first.to_numpy()[cells], second.to_numpy()[cells], rtol=1e-5, atol=0)
    return cells


def find_original(
    blocks: dict[str, pd.DataFrame], candidates: Sequence[str], expected: bool
) -> tuple[str, pd.DataFrame] | None:
    """The name of the original among the candidates, and its table with gaps. ``expected``: its program writes one."""
    if len(blocks) == 1 or not candidates:
        return None
    comparable = len({len(block) for block in blocks.values()}) == 1
    gaps = {name: block.isna().sum() for name, block in blocks.items()}
    found = None
    strays = {}
    for name in candidates:
        others = [block for other, block in blocks.items() if other != name]
        excess = [gaps[name].reindex(counts.index) > counts for other, counts in gaps.items() if other != name]
        if not all(more.any() for more in excess):
            continue
        if found is None and (expected or not comparable or _has_gaps_where_others_vary(blocks[name], others)):
            found = (name, blocks[name])
        elif comparable:
            strays[name] = others
    if found is None and comparable:
        found = _coded_original(blocks, candidates, expected)
    elif found is not None and comparable and (codes := _Codes(found[0], blocks, True)).stand_for_gaps:
        found = codes.original()
    for name, others in strays.items():
        if found is None or name != found[0]:
            _question_stray_gap(name, blocks[name], others)
    return found


def _has_gaps_where_others_vary(candidate: pd.DataFrame, others: list[pd.DataFrame]) -> bool:
    """Whether a block lacks the filled cells, as the original does and an imputation with a stray blank does not."""
    varying = 0
    lacking = 0
    for name in _shared_columns([candidate, *others]):
        gaps = candidate[name].isna().to_numpy()
        columns = [block[name] for block in (others if len(others) > 1 else [candidate, *others])]
        varies = np.zeros(len(candidate), bool)
        for column in columns[1:]:
            varies |= changed(columns[0], column) & columns[0].notna().to_numpy() & column.notna().to_numpy()
        if len(others) == 1:
            varies |= gaps & columns[1].notna().to_numpy()
        elif varies.any() and gaps[varies].all():
            return True
        varying += int(varies.sum())
        lacking += int(gaps[varies].sum())
    return 2 * lacking >= varying


def _shared_columns(frames: list[pd.DataFrame]) -> list[Hashable]:
    return [name for name in frames[0].columns if all(name in frame for frame in frames[1:])]


def _question_stray_gap(name: str, block: pd.DataFrame, others: list[pd.DataFrame]) -> None:
    for column in _shared_columns([block, *others]):
        alone = block[column].isna().to_numpy()
        for other in others:
            alone = alone & other[column].notna().to_numpy()
        if alone.any():
            row = label(block.index, int(np.argmax(alone)))
            warn(
                f"Column {column!r} has a gap in row {row!r} of {name} alone. Elsewhere that table has filled cells "
                "of its own, so it counts as an imputation and not as the original. Restore the cell if it was lost.",
                DataWarning,
            )
            return


def _looks_like_code(value: object, usual: pd.Series) -> bool:
    if isinstance(value, str):
        return bool(_WORD_CODE.fullmatch(value))
    if isinstance(value, bool) or not isinstance(value, int | float) or not is_numeric(usual):
        return False
    return bool(_NUMERIC_CODE.fullmatch(f"{value:.10g}")) and not usual.min() <= value <= usual.max()


def _exclusive_values(column: pd.Series, cells: Array, others: list[pd.Series]) -> list[object]:
    """The few values that stand in the cells where a column differs, if no other block has them anywhere."""
    values = column[cells].dropna().unique().tolist()
    if len(values) > _FEW_CODES or any(other.isin(values).any() for other in others):
        return []
    return values


class _Codes:
    """The codes such as -9 or 999 that a block has where it differs from the others."""

    def __init__(self, name: str, blocks: dict[str, pd.DataFrame], is_only_candidate: bool) -> None:
        self.name = name
        self.block = block = blocks[name]
        self.cells: dict[Hashable, Array] = {}
        self.values: list[object] = []
        self.example = ""
        self.explain_all = True
        others = [frame for other, frame in blocks.items() if other != name]
        for column in _shared_columns(list(blocks.values())):
            cells = changed(block[column], others[0][column], among=block[column].notna().to_numpy())
            if not cells.any():
                continue
            codes = _exclusive_values(block[column], cells, [other[column] for other in others])
            like_codes = bool(codes) and all(_looks_like_code(value, others[0][column]) for value in codes)
            self.explain_all = self.explain_all and like_codes
            if like_codes:
                self.cells[column] = cells
                self.values += codes
            # Any one value in every differing cell is suspect in block 0, but among files it is mean imputation.
            constant = len(codes) == 1 and cells.sum() > 2 and is_only_candidate
            is_telling = constant or (like_codes and (cells.sum() > 2 or all(map(_is_blatant, codes))))
            if is_telling and not self.example:
                self.example = f" Column {column!r} has {listing(codes)} where the others differ from it."

    @property
    def stand_for_gaps(self) -> bool:
        count = sum(int(cells.sum()) for cells in self.cells.values())
        return self.explain_all and bool(self.example) and count > 1

    def original(self) -> tuple[str, pd.DataFrame]:
        """The block with gaps for its codes, which the user is asked to confirm."""
        warn(
            f"{_title(self.name)} is taken for the original, with codes for its gaps.{self.example} Confirm this with "
            f"na_values=[{listing(dict.fromkeys(self.values), 20)}], or set those cells to missing.",
            DataWarning,
        )
        original = self.block.copy()
        for column, cells in self.cells.items():
            original[column] = self.block[column].mask(cells)
        return self.name, original


def _coded_original(
    blocks: dict[str, pd.DataFrame], candidates: Sequence[str], expected: bool
) -> tuple[str, pd.DataFrame] | None:
    """A block that has codes or gaps wherever it differs from the others."""
    for name in candidates:
        codes = _Codes(name, blocks, len(candidates) == 1)
        if codes.stand_for_gaps:
            return codes.original()
        if codes.example or expected:
            gaps = "too few gaps" if blocks[name].isna().any(axis=None) else "no gaps"
            warn(
                f"{_title(name)} has {gaps}, so it counts as an imputation.{codes.example} If it is the original, with "
                "a code for its gaps, name the code with na_values=, set those cells to missing, or leave it out.",
                DataWarning,
            )
            return None
    return None


def _is_blatant(code: object) -> bool:
    """Whether a code is too odd to be one unlucky draw, as -1 or 98 might be."""
    return not isinstance(code, int | float) or code <= -7 or code >= 99


def _title(name: str) -> str:
    return "Block 0" if name == "imputation 0" else name
