"""Writing and opening files."""

import os
import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .container import has_sound_lengths
from .recorded import Recorded

REPORT_SUFFIXES = (".docx", ".html", ".tex", ".md", ".txt", ".csv")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file, which takes the place of ``path`` once it is complete. A failure leaves whatever was there."""
    target = Path(path).expanduser().resolve()  # through a link, and not over it
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {os.fspath(path)!r}: the folder {str(target.parent)!r} does not exist.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                temporary.chmod(target.stat().st_mode)  # subjects' data stay as private as they were
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_atomically(path: str | os.PathLike[str], contents: bytes) -> None:
    with replacing(path) as file:
        file.write(contents)


def load(path: str | os.PathLike[str]) -> Any:
    """Open a result, a model or imputed data that ``save`` or ``pickle`` stored, in this or an earlier version.

    The file is a pickle, and opening one can run any code. Load only files from a source that you trust.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    object

    Raises
    ------
    ValueError
        If the file is damaged, comes from a later version, or holds something else.
    MemoryError
        If the file is sound, but does not fit into the free memory.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mipenal as mp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mp.pool(params=[1, 3], cov=[1, 1]).save(pathlib.Path(folder, "pooled.pickle"))
    ...     mp.load(pathlib.Path(folder, "pooled.pickle")).params.tolist()
    [2.0]
    """
    name = os.fspath(path)
    with Path(path).expanduser().open("rb") as file:
        try:
            item = pickle.load(file)
        except MemoryError as error:
            if not has_sound_lengths(file):
                raise ValueError(f"Cannot load {name!r}: it is damaged, and claims more bytes than it has.") from error
            size = os.fstat(file.fileno()).st_size
            raise MemoryError(
                f"Cannot load {name!r}: the memory ran out. The file has {size / 1e6:,.1f} MB, and opening it needs at "
                "least that much. Free some, or open it on a larger machine."
            ) from error
        except ValueError as error:
            raise ValueError(f"Cannot load {name!r}. {error}") from error
        except Exception as error:  # wrong bytes can make the unpickler raise anything
            raise ValueError(
                f"Cannot load {name!r}: it is damaged, was not saved by mipenal, or needs a package that is missing "
                f"here ({type(error).__name__}: {error})."
            ) from error
    if not isinstance(item, list | tuple | dict | Recorded):
        raise ValueError(f"Cannot load {name!r}: it is damaged, or holds a {type(item).__name__} and not our results.")
    return item
