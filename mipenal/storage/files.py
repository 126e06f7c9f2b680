"""Writing and opening files."""

import errno
import os
import pickle
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from .container import has_sound_lengths
from .recorded import Recorded

REPORT_SUFFIXES = (".docx", ".html", ".tex", ".md", ".txt", ".csv")


FileName: TypeAlias = str | os.PathLike[str]


@contextmanager
def _under_the_name(path: FileName) -> Iterator[None]:
    """Let a failure of the system name the user's file, and not a temporary one."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


class _Draft:
    """A file that is written beside ``path``, to take its place when it is complete."""

    def __init__(self, path: FileName) -> None:
        self.path = path
        self.given = Path(path).expanduser()
        self.target = Path(os.path.realpath(self.given))  # through a link, and not over it
        self.temporary = self.target.with_name(f".{uuid.uuid4().hex}.tmp")
        self.set_aside = self.temporary.with_suffix(".old")
        self.is_stream = False

    def _existing(self) -> os.stat_result | None:
        """The file that is there, if it may be written."""
        if not self.target.parent.is_dir() and not self.given.exists():
            folder = str(self.target.parent)
            raise FileNotFoundError(f"Cannot save {os.fspath(self.path)!r}: the folder {folder!r} does not exist.")
        try:
            found = self.given.stat()
        except FileNotFoundError:
            return None
        if stat.S_ISDIR(found.st_mode):
            raise IsADirectoryError(errno.EISDIR, "Cannot save over a folder")
        # Renaming asks only the folder's permission, and the system lets an administrator write anything.
        if not found.st_mode & 0o222 or not os.access(self.given, os.W_OK):
            raise PermissionError(errno.EACCES, "Cannot save over a read-only file")
        return found

    @contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        with _under_the_name(self.path):
            existing = self._existing()
            self.is_stream = existing is not None and not stat.S_ISREG(existing.st_mode)
            if self.is_stream:  # a pipe or a device is written to, and never replaced
                with self.given.open("wb") as stream:
                    yield stream
                return
            with self.temporary.open("xb") as file:
                if existing is not None:
                    self._inherit(existing)
                yield file
                file.flush()
                os.fsync(file.fileno())

    def _inherit(self, existing: os.stat_result) -> None:
        """Subjects' data stay as private as they were, and open to the same group."""
        if hasattr(os, "chown"):
            for owner in (-1, existing.st_uid):  # only an administrator may give a file away
                with suppress(OSError):
                    os.chown(self.temporary, owner, existing.st_gid)
        if self.temporary.stat().st_mode != existing.st_mode:
            self.temporary.chmod(existing.st_mode)

    def publish(self, *, revocable: bool = False) -> None:
        if self.is_stream:
            return
        with _under_the_name(self.path):
            if revocable and self.target.exists():
                self.target.replace(self.set_aside)
            self.temporary.replace(self.target)

    def revoke(self) -> None:
        """Undo as much of a revocable `publish` as was done."""
        with _under_the_name(self.path):
            if self.set_aside.exists():
                self.set_aside.replace(self.target)
            elif not self.is_stream and not self.temporary.exists():
                self.target.unlink(missing_ok=True)


def _discard(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def replacing(path: FileName) -> Iterator[BinaryIO]:
    """A new file, which takes the place of ``path`` once it is complete. A failure leaves whatever was there."""
    draft = _Draft(path)
    try:
        with draft.writing() as file:
            yield file
        draft.publish()
    finally:
        _discard(draft.temporary)


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write all of these files or, if one fails, leave them all as they were. The last is the last to appear."""
    drafts = [_Draft(path) for path in files]
    with ExitStack() as tidy:
        for draft, contents in zip(drafts, files.values()):
            tidy.callback(_discard, draft.temporary)
            with draft.writing() as file:
                file.write(contents)
        with ExitStack() as undo:  # Windows refuses only now, if another program has the file open
            for draft in drafts[:-1]:
                undo.callback(draft.revoke)
                draft.publish(revocable=True)
            drafts[-1].publish()
            undo.pop_all()
    for draft in drafts[:-1]:
        _discard(draft.set_aside)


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
