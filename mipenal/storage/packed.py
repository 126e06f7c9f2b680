"""Values that are not plain data, such as a script's own functions. They are unpacked only when they are needed."""

import io
import opcode
import pickle
import sys
from dataclasses import dataclass
from importlib import import_module
from types import CodeType, ModuleType
from typing import Any

PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"


class UnreadableError(ValueError):
    """A packed value cannot be rebuilt here."""


def _reads_as_ours(arguments: tuple[Any, ...]) -> bool:
    """Whether the arguments of a code object look like this Python's. Format 1 did not record its version.

    Up to 3.10 their number tells. Later versions differ in their opcodes, and in the empty slots after each.
    """
    if sys.version_info < (3, 11):
        return len(arguments) == 16
    slots = getattr(opcode, "_inline_cache_entries", None)
    if len(arguments) != 18 or slots is None:
        return False
    operations = arguments[6][::2]
    names = []
    position = 0
    while position < len(operations):
        name = opcode.opname[operations[position]]
        count = slots.get(name, 0) if isinstance(slots, dict) else slots[operations[position]]
        if name == "CACHE" or name.startswith("<") or operations[position + 1 : position + 1 + count] != bytes(count):
            return False
        names.append(name)
        position += 1 + count
    prologue = ("MAKE_CELL", "COPY_FREE_VARS", "RETURN_GENERATOR", "POP_TOP")
    return next(name for name in names if name not in prologue) == "RESUME"


class _CarefulUnpickler(pickle.Unpickler):
    """Refuses the bytecode of another Python, which would crash the interpreter."""

    def __init__(self, payload: bytes, python: str | None) -> None:
        super().__init__(io.BytesIO(payload))
        self.python = python

    def _code(self, *arguments: Any) -> CodeType:
        if not (self.python == PYTHON or (self.python is None and _reads_as_ours(arguments))):
            raise UnreadableError(f"it was stored as code for {self.python or 'another Python'}, and this is {PYTHON}")
        return CodeType(*arguments)

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if module.startswith("cloudpickle") and name == "_builtin_type":
            return lambda kind: self._code if kind == "CodeType" else found(kind)
        return found


@dataclass(frozen=True)
class Packed:
    """A module, a name in a module, or a pickle with the Python that wrote it.

    With none of them, it marks a value that `remove_data` took. If it has a ``name``, the caller may give it again.
    """

    module: str | None = None
    name: str | None = None
    payload: bytes | None = None
    python: str | None = None

    @classmethod
    def of(cls, value: object) -> "Packed":
        if isinstance(value, ModuleType):
            return cls(module=value.__name__)
        import cloudpickle

        return cls(payload=cloudpickle.dumps(value, protocol=4), python=PYTHON)

    def unpack(self) -> Any:
        try:
            if self.module is not None:
                module = import_module(self.module)
                return module if self.name is None else getattr(module, self.name)
            if self.payload is None:
                raise UnreadableError("it held the subjects' data, and was removed with them")
            return _CarefulUnpickler(self.payload, self.python).load()
        except (UnreadableError, MemoryError):
            raise
        except Exception as error:  # a missing module, or a class that has changed
            raise UnreadableError(f"{type(error).__name__}: {error}") from error
