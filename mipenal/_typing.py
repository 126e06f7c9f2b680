"""Type aliases."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence | None
# These take whatever pandas or NumPy can read, so they have no narrower type.
PerRow: TypeAlias = Any  # a column name, or one value for each row
Tables: TypeAlias = Any  # one table, or imputations of it
