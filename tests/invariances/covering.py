"""Choose the cells to run, so that every two levels meet at least once.

A cell has one level of each table. A set of levels is an integer with a bit for each, which keeps the search quick.
"""

import inspect
import random
from collections import defaultdict
from functools import cache, reduce
from itertools import combinations, product
from operator import or_

from invariances import rules
from invariances.changes import CHANGES
from invariances.outputs import OUTPUTS
from invariances.settings import FITTING, MODELS, SETTINGS

import mipenal as mp

TABLES = SETTINGS | CHANGES | {"output": OUTPUTS}
LEVELS = [level for table in TABLES.values() for level in table]
BIT = {level.name: 1 << place for place, level in enumerate(LEVELS)}
AXES = [[BIT[level.name] for level in table] for table in TABLES.values()]
MASKS = [sum(axis) for axis in AXES]
MODEL, SETTING, OUTPUT = MASKS[0], sum(MASKS[: len(SETTINGS)]), MASKS[-1]
LONGEST_FIRST = sorted(MASKS, key=int.bit_count, reverse=True)  # they have the most rules, and the most pairs to meet
PLAINEST = sum(axis[0] for axis in AXES[:-1])
CHANGE = sum(MASKS[len(SETTINGS) : -1]) & ~PLAINEST


def bits(cell):
    while cell:
        yield (lowest := cell & -cell)
        cell ^= lowest


def levels(cell):
    return [LEVELS[bit.bit_length() - 1] for bit in bits(cell)]


def named(names):
    return sum(BIT[name] for name in names)


@cache
def matching(condition):
    """The levels that meet a condition of a rule."""
    if "|" in condition:
        return reduce(or_, map(matching, condition.split("|")))
    if condition.startswith("not "):
        excluded = matching(condition.removeprefix("not "))
        return sum(mask for mask in MASKS if mask & excluded) & ~excluded
    found = named(level.name for level in LEVELS if condition in level.facts)
    assert found, f"no level has the name or tag {condition!r}"
    return found


def holding(table, cell):
    return [rule for rule in table if all(cell & matching(condition) for condition in rule.conditions)]


def keywords(model):
    return inspect.signature(mp.pool if model == "pool" else getattr(mp, model).fit).parameters


UNCHANGED = rules.when(*(table[0].name for table in CHANGES.values()), then="nothing is changed")
MOOT = [*rules.MOOT, UNCHANGED] + [
    rules.when(model.name, level.name, then="its fit has no such option")
    for model, level in product(MODELS, FITTING)
    if not set(level.stated["fit"]) <= set(keywords(model.name))
]


class Search:
    """Completes cells, avoiding some rules."""

    def __init__(self, avoided):
        self.rules = defaultdict(list)  # by level, the other conditions of each rule that it meets
        for rule in avoided:
            masks = [matching(condition) for condition in rule.conditions]
            assert len(masks) > 1, f"a rule needs two conditions: {rule}"
            for bit in bits(reduce(or_, masks)):
                self.rules[bit].append([mask for mask in masks if not mask & bit])

    def barring(self, cell, bit):
        """The levels that can no longer join, once this one has joined the cell."""
        barred = 0
        for masks in self.rules[bit]:
            unmet = [mask for mask in masks if not mask & cell]
            if len(unmet) == 1:
                barred |= unmet[0]
        return barred

    def barred(self, cell):
        """The levels that cannot join the cell, or None if it breaks a rule itself."""
        so_far = barred = 0
        for bit in bits(cell):
            if bit & barred:
                return None
            barred |= self.barring(so_far, bit)
            so_far |= bit
        return barred

    def complete(self, cell, prefer=None, barred=None):
        """A whole cell with these levels, or None. It takes the plainest levels, or those that `prefer` rates best."""
        if barred is None and (barred := self.barred(cell)) is None:
            return None
        choices = [mask & ~barred for mask in LONGEST_FIRST if not cell & mask]
        if not choices:
            return cell
        choice = min(choices, key=int.bit_count)
        if choice.bit_count() > 1:  # a design leaves the output open, since a trial has several
            choice = next((mask for mask in choices if prefer is None or not mask & OUTPUT), choice)
        for bit in bits(choice) if prefer is None else sorted(bits(choice), key=lambda bit: -prefer(cell, bit)):
            if found := self.complete(cell | bit, prefer, barred | self.barring(cell, bit)):
                return found
            if prefer is not None and not self.complete(cell, None, barred):
                break  # the plain search, which starts with the output, sees a dead end much sooner
        return None


TESTED = Search(rules.REFUSED + MOOT)


@cache
def pairs(with_extras):
    """Every two levels that meet in some cell that is tested. Two changes need not."""
    joining = (SETTING | CHANGE | OUTPUT) & ~(0 if with_extras else named(rules.EXTRAS))
    wanted = [one | other for one, other in combinations(bits(joining), 2)]
    wanted = [pair for pair in wanted if pair & ~CHANGE and not any(pair & mask == pair for mask in MASKS)]
    found = set()
    for pair in wanted:
        if pair not in found and (cell := TESTED.complete(pair)):
            found.update(map(sum, combinations(bits(cell), 2)))
    return [pair for pair in wanted if pair in found]


# Rough milliseconds, so that the design lets slow levels meet no more often than they must.
COSTS = [
    (20, "drawn"),
    (40, "drawn", "compatible|skips and bounds"),
    (30, "drawn", "clustered|named"),
    (20, "replicates|jackknife|save and load|remove_data"),
    (40, "rough"),
    (100, "adaptive", "survival"),
    (200, "adaptive", "resampling"),
    (100, "jackknife", "further family|survival|subject"),
    (300, "jackknife", "further family", "subject"),
    (15, "mapped|assigned|derived|spline|long|further family|map an unrelated column"),
    (200, "rough", "binary|rates"),
    (1000, "resampling|refilling", "selector", "further family"),
    (200, "rough|DoubleSelection", "survival"),
    (100, "refilling", "gaps"),
    (150, "resampling", "gaps"),
    (130, "resampling", "drawn"),
    (50, "resampling", "clustered|named"),
    (100, "adaptive|incomplete|record a trait once"),
    (200, "resampling", "rough"),
    (100, "resampling", "compatible|skips and bounds"),
    (600, "resampling", "rough|DoubleSelection", "survival"),
    (400, "resampling", "rough", "gaps"),
]
COSTS = [(time, [matching(condition) for condition in conditions]) for time, *conditions in COSTS]


@cache
def cost(cell):
    return 40 + sum(time for time, masks in COSTS if all(cell & mask for mask in masks))


COSTLY = reduce(or_, (mask for _, masks in COSTS for mask in masks))


PRICE = 40  # the milliseconds that one more pair is worth
TELLING = matching("fit") & ~matching("resampling")


class Design:
    """Cells in which all pairs meet. A trial is a cell but for its output; its outputs share their fits."""

    def __init__(self, seed):
        self.rng, self.cells = random.Random(seed), set()
        self.trials = {}  # each with the outputs that it cannot have
        self.unmet = defaultdict(int)  # by level, those that it has yet to meet
        for one, other in map(bits, pairs(with_extras=seed != 0)):
            self.unmet[one] |= other
            self.unmet[other] |= one
        # A change has not met a setting while only counts were compared, unless nothing else can be.
        self.needs_fit = {
            change: sum(bit for bit in bits(self.unmet[change] & SETTING) if self.with_fit(change | bit))
            for change in bits(CHANGE)
        }

    @staticmethod
    def with_fit(cell, prefer=None):
        barred = TESTED.barred(cell)
        return barred is not None and TESTED.complete(cell, prefer, barred | OUTPUT & ~TELLING)

    def gain(self, cell, bit):
        """The pairs that a level would add. Where it adds none, a plain level is mostly preferred, for speed."""
        now, later = (self.unmet[bit] & cell).bit_count(), (self.unmet[bit] & ~OUTPUT).bit_count()
        price = (cost((cell | bit) & COSTLY) - cost(cell & COSTLY)) / PRICE
        return (
            now
            - price
            + (0.025 if bit & CHANGE else 0.08) * later
            + 0.3 * bool(bit & PLAINEST)
            + 0.35 * self.rng.random()
        )

    def worth(self, cell):
        return sum((self.unmet[bit] & cell).bit_count() for bit in bits(cell & ~OUTPUT)) / cost(cell & COSTLY)

    def add(self, cell):
        trial = cell & ~OUTPUT
        self.trials[trial] = TESTED.barred(trial)
        for added in {cell, *(trial | bit for bit in bits(matching("quick") & ~self.trials[trial]))}:
            self.cells.add(added)
            for bit in bits(added):
                owed = self.needs_fit.get(bit, 0) if not added & TELLING else 0
                self.unmet[bit] &= ~added | owed

    def meet(self, bit):
        """Make trials until a setting or a change has met all the others."""
        while wanted := self.unmet[bit] & ~OUTPUT:
            starts = [bit | other for other in self.rng.choices(list(bits(wanted & MODEL or wanted)), k=4)]
            cells = [self.with_fit(start, self.gain) or TESTED.complete(start, self.gain) for start in starts]
            self.add(max(cells, key=self.worth))

    def read(self, output):
        """Read an output in the trials that there are, and then in new ones."""
        while wanted := self.unmet[output]:
            cells = [trial | output for trial, barred in self.trials.items() if trial & wanted and not barred & output]
            prices = {cell: cost(cell & COSTLY) - cost(cell & COSTLY & ~output) + 10 for cell in cells}
            if not cells or output & COSTLY:
                fresh = TESTED.complete(output | next(bits(wanted)), self.gain)
                prices.setdefault(fresh, cost(fresh & COSTLY) + 10)
            self.add(min(prices, key=lambda cell: prices[cell] / (cell & wanted).bit_count()))


@cache
def covering(seed=0):
    """The cells of a design. That of seed 0 has the extra levels only in their meetings."""
    design = Design(seed)
    for names in rules.MEETINGS:
        design.add(TESTED.complete(named(names)))
    # The changes that leave least to compare go first, and the others fill the trials that those need.
    for bit in [*sorted(bits(CHANGE), key=lambda bit: (design.unmet[bit] & OUTPUT).bit_count()), *bits(SETTING)]:
        design.meet(bit)
    for bit in bits(OUTPUT):
        design.read(bit)
    return sorted(design.cells)


def every_cell(cell, axes=AXES):
    """The full product: each tested cell that has these levels, with those of one study together."""
    barred = TESTED.barred(cell)
    if barred is None:
        return
    if not axes:
        yield cell
    elif cell & sum(axes[0]):
        yield from every_cell(cell, axes[1:])
    else:
        for bit in bits(sum(axes[0]) & ~barred):
            yield from every_cell(cell | bit, axes[1:])


@cache
def refusals(rule):
    """The plainest cell for each combination that a rule refuses, and no other rule."""
    others = Search([other for other in rules.REFUSED + MOOT if other not in (rule, UNCHANGED)])
    found = {}
    for chosen in product(*(bits(matching(condition)) for condition in rule.conditions)):
        met = reduce(or_, chosen)
        if all((met & mask).bit_count() < 2 for mask in MASKS) and (cell := others.complete(met)):
            found[met] = cell
    return found
