"""Which files a path, a folder, a pattern or Mplus's list stands for."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import TypeAlias

import pandas as pd

from ..._checks import listing
from ...data.stacked.markers import natural_order
from .binary import PYREADSTAT

PathLike: TypeAlias = str | os.PathLike[str]
TEXT = (".csv", ".tsv", ".txt", ".tab", ".dat")
EXCEL = (".xlsx", ".xlsm")
SUFFIXES = (*TEXT, *EXCEL, ".dta", *PYREADSTAT)
_LIST_BYTES = 1_000_000
_LISTED_FILE = re.compile(r"(?i)[^\t,;|]+\.(dat|csv|tsv|txt|tab)")


def is_packed(path: Path) -> bool:
    """Whether a file is gzipped."""
    return path.suffix.lower() == ".gz"


def unpacked(path: Path) -> Path:
    """A path without its .gz."""
    return path.with_suffix("") if is_packed(path) else path


def find_paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files to read, in the order of their imputations."""
    paths = _matching(given) if isinstance(given, str | os.PathLike) else _listed_by_user(given)
    lists = {path: listed for path in paths if (listed := _listed_in_file(path))}
    if not lists:
        return paths
    if len(lists) > 1:
        raise ValueError(f"{listing(path.name for path in lists)} are each a list of files. Read one of them.")
    # A pattern such as imp*.dat finds both the list and its files.
    (listed,) = lists.values()
    return listed


def _is_stray(path: Path) -> bool:
    """Whether it is a folder, a lock file of Office, or what macOS leaves on other disks."""
    return path.name.startswith(("~$", "._", ".~")) or path.is_dir()


def _matching(given: PathLike) -> list[Path]:
    path = Path(given).expanduser()
    if path.is_file():
        return [path]
    if path.is_dir():
        paths = _in_folder(path)
    else:
        paths = [found for found in map(Path, glob.glob(str(path))) if not _is_stray(found)]
    if not paths:
        raise FileNotFoundError(f"There is no file of imputations at {str(given)!r}.")
    return sorted(paths, key=natural_order)


def _in_folder(folder: Path) -> list[Path]:
    def series(path: Path) -> str:
        return re.sub(r"\d+", "", unpacked(path).stem)

    files = [path for path in folder.iterdir() if not _is_stray(path) and unpacked(path).stem.lower() != "readme"]
    plain = [path for path in files if path.suffix.lower() in SUFFIXES]
    packed = [path for path in files if is_packed(path) and unpacked(path).suffix.lower() in TEXT]
    # Beside unpacked imputations, a packed file of another name is an archive.
    known = set(map(series, plain))
    if len(plain) > 1 or len(packed) == 1:
        packed = [path for path in packed if not plain or series(path) in known]
    return plain + packed


def _listed_by_user(given: Iterable[PathLike]) -> list[Path]:
    is_list = isinstance(given, Iterable) and not isinstance(given, pd.DataFrame)
    listed = list(given) if is_list else []
    if not is_list or not all(isinstance(path, str | os.PathLike) for path in listed):
        raise TypeError("read_imputed takes a path or a list of paths. For a DataFrame use ImputedData.from_long.")
    if not listed:
        raise ValueError("The list of files is empty.")
    paths = [Path(path).expanduser() for path in listed]
    paths = [path for path in paths if not path.name.startswith(("~$", "._"))] or paths
    numbered = len({re.sub(r"\d+", "", str(path)) for path in paths}) == 1
    return sorted(paths, key=natural_order) if numbered else paths


def _listed_in_file(path: Path) -> list[Path]:
    """The files that a list names, one to a line. There are none if the file is anything else."""
    if path.suffix.lower() not in TEXT or not path.is_file() or path.stat().st_size > _LIST_BYTES:
        return []
    raw = path.read_bytes()
    encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    text = raw.decode(encoding, errors="replace").rstrip("\x1a")
    names = [line.strip().strip('"') for line in text.splitlines() if line.strip()]
    if not names or not all(map(_LISTED_FILE.fullmatch, names)):
        return []
    if len(set(names)) < len(names):
        raise ValueError(f"The list {path.name} names a file twice. Delete the repeated line.")
    return [_beside(path, name) for name in names]


def _beside(list_path: Path, name: str) -> Path:
    # The list may come from Windows, and from another folder, with full paths and in any case.
    folder = list_path.parent
    written = PureWindowsPath(name)
    for path in (folder / written.as_posix(), folder / written.name):
        if path.is_file():
            return path
    for path in folder.iterdir():
        if path.name.lower() == written.name.lower():
            return path
    raise FileNotFoundError(f"The list {list_path.name} names {name!r}, which is not in its folder.")
