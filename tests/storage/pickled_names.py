"""What a pickle needs in order to be opened."""

import io
import pickle

from mipenal.storage import unseal


def packages_named(contents):
    """The packages that a pickle or a saved file names; for this package, the modules."""
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module if module.startswith("mipenal") else module.partition(".")[0])
            found = super().find_class(module, name)
            if found is unseal:
                return lambda version, checksum, parts: Reader(io.BytesIO(parts[-1])).load()
            return (lambda *arguments: object()) if module.startswith("mipenal") else found

    Reader(io.BytesIO(contents)).load()
    return named
