"""Files, and the way into the records. A stored object names nothing of the package but this module."""

from .container import VERSION, Stacked, stored_array, unseal
from .files import load
from .packed import Packed, UnreadableError
from .recorded import Fields, Recorded, Transient, restore, shallow_copy
from .saveable import HoldsData, Saveable

# Stored files call these by this path, so the modules behind them are free to move.
restore.__module__ = unseal.__module__ = stored_array.__module__ = __name__

__all__ = [
    "VERSION",
    "Fields",
    "HoldsData",
    "Packed",
    "Recorded",
    "Saveable",
    "Stacked",
    "Transient",
    "UnreadableError",
    "load",
    "restore",
    "shallow_copy",
    "stored_array",
    "unseal",
]
