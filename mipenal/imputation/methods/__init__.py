"""The ways to impute a column. Each is one subclass of `Method`, which a module of this folder only has to define."""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
