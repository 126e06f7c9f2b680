"""The models that several chains have of one variable, used as one."""

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .method import Method, Targets
from .noise import Noise


class Committee:
    """Each of the settled ``models`` serves one of equal runs of the new cells, which have no clusters."""

    distances = np.empty(0)

    def __init__(self, models: Sequence[Method]) -> None:
        self.models = models
        self.has_levels = models[0].has_levels

    def draw(self, targets: Targets, noise: Noise) -> Array:
        return self.models[0].draw_together(self.models, targets, noise)

    def propose(self, targets: Targets, current: Array, noise: Noise) -> tuple[Array, Array]:
        runs = targets.runs(len(self.models))
        proposed = [
            model.propose(targets.part(run), current[run], part)
            for model, run, part in zip(self.models, runs, noise.split(runs))
        ]
        values, log_weights = zip(*proposed)
        return np.hstack(values), np.hstack(log_weights)
