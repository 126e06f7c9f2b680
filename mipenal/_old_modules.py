"""The modules that pickles of release 0.1.0 name, and that no longer exist."""

from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from types import ModuleType


class OldModules(Loader):
    """A finder of modules. It stands last, so Python asks it only for those that have no file."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name == "mipenal.models":
            return ModuleSpec(name, self, is_package=True)
        if name.startswith("mipenal.") and _kinds_in(name):
            return ModuleSpec(name, self)
        return None

    def exec_module(self, module: ModuleType) -> None:
        class_of = import_module("mipenal.storage.kinds").class_of
        vars(module).update({name: class_of(kind) for name, kind in _kinds_in(module.__name__).items()})


def _kinds_in(module: str) -> dict[str, str]:
    """The kind of each class that a module had."""
    return import_module("mipenal.storage.format1").PATHS.get(module.removeprefix("mipenal."), {})
