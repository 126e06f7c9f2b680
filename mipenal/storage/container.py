"""The bytes of a saved file.

A file is one pickle of ``unseal(version, checksum, parts)``, so ``pickle.load`` opens it too. Each part but the last
holds the bytes of one array, and the last is the pickle of the records. Arrays go straight from their memory to the
file, and are read straight into the memory that they keep.
"""

import hashlib
import io
import os
import pickle
import pickletools
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from .._typing import Array

VERSION = 3
_PROTOCOL = 5
_CALL = pickle.PROTO + bytes([_PROTOCOL]) + pickle.GLOBAL + b"mipenal.storage\nunseal\n"
_CHECKSUM_LENGTH = 64
_CHUNK_BYTES = 2**22


def check_version(version: int, what: str) -> None:
    if version > VERSION:
        raise ValueError(
            f"{what} has format {version}, from a later version of mipenal. This one reads formats up to {VERSION}. "
            "Upgrade mipenal."
        )


class Stacked:
    """Vectors of one length and dtype that are stored as the rows of a matrix, without being copied into one."""

    def __init__(self, rows: Sequence[Array]) -> None:
        self.rows = list(rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self.rows, self.rows[0].dtype.str)


def _chunks(array: Array) -> Iterator[Array]:
    """The bytes of an array in C order. Only those of a scattered array are copied, a few at a time."""
    array = np.atleast_1d(array)
    step = max(_CHUNK_BYTES // max(array[:1].nbytes, 1), 1)
    for start in range(0, len(array), step):
        yield np.ascontiguousarray(array[start : start + step]).reshape(-1).view(np.uint8)


def _size(count: int) -> bytes:
    return count.to_bytes(8, "little")


class _Writer(pickle.Pickler):
    """Writes each array to the file when it meets it, and pickles its number in its place."""

    def __init__(self, file: BinaryIO, records: BinaryIO) -> None:
        super().__init__(records, _PROTOCOL)
        self.file = file
        self.checksum = hashlib.sha256()
        self.parts = 0

    def add_part(self, arrays: Sequence[Array]) -> int:
        size = _size(sum(array.nbytes for array in arrays))
        self.file.write(pickle.BYTEARRAY8 + size)
        self.checksum.update(size)
        for array in arrays:
            for chunk in _chunks(array):
                self.file.write(chunk.data)
                self.checksum.update(chunk.data)
        self.parts += 1
        return self.parts - 1

    def reducer_override(self, item: object) -> Any:
        if isinstance(item, Stacked):
            first = item.rows[0]
            return stored_array, (self.add_part(item.rows), first.dtype.str, (len(item.rows), len(first)), "C")
        if type(item) is np.ndarray and _is_raw(item.dtype):
            is_by_column = item.flags.f_contiguous and not item.flags.c_contiguous
            part = self.add_part([item.T if is_by_column else item])
            return stored_array, (part, item.dtype.str, item.shape, "F" if is_by_column else "C")
        if isinstance(item, np.generic) and _is_raw(item.dtype):
            return stored_array, (item.tobytes(), item.dtype.str, None, "C")
        return NotImplemented


def _is_raw(dtype: np.dtype[Any]) -> bool:
    """Whether the bytes of such an array are all there is to it."""
    return dtype.kind in "biufcmMSU" and dtype.itemsize > 0


def stored_array(source: Any, dtype: str, shape: tuple[int, ...] | None, order: Any, parts: Sequence[Any] = ()) -> Any:
    """The array in part number ``source``. Without a shape, the NumPy scalar whose bytes are ``source``."""
    if shape is None:
        return np.frombuffer(source, dtype)[0]
    return np.ndarray(shape, dtype, parts[source], order=order)


class _Reader(pickle.Unpickler):
    def __init__(self, parts: Sequence[bytearray]) -> None:
        super().__init__(io.BytesIO(parts[-1]))
        self.parts = parts

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return partial(stored_array, parts=self.parts) if found is stored_array else found


def write_sealed(item: object, file: BinaryIO) -> None:
    file.write(_CALL + pickle.MARK + pickle.BININT1 + bytes([VERSION]))
    file.write(pickle.SHORT_BINUNICODE + bytes([_CHECKSUM_LENGTH]))
    place_of_checksum = file.tell()
    file.write(bytes(_CHECKSUM_LENGTH) + pickle.MARK)
    records = io.BytesIO()
    writer = _Writer(file, records)
    writer.dump(item)
    writer.add_part([np.frombuffer(records.getbuffer(), np.uint8)])
    file.write(pickle.LIST + pickle.TUPLE + pickle.REDUCE + pickle.STOP)
    file.seek(place_of_checksum)
    file.write(writer.checksum.hexdigest().encode())


def _require_checksum(checksum: str, pieces: Iterable[bytes | bytearray]) -> None:
    found = hashlib.sha256()
    for piece in pieces:
        found.update(piece)
    if found.hexdigest() != checksum:
        raise ValueError("The file is damaged: its contents do not match their checksum.")


def unseal(version: int, checksum: str, contents: Any) -> Any:
    """What a saved file holds. In format 2, ``contents`` is one pickle."""
    check_version(version, "The file")
    if isinstance(contents, bytes):
        _require_checksum(checksum, [contents])
        return pickle.loads(contents)
    _require_checksum(checksum, (piece for part in contents for piece in (_size(len(part)), part)))
    return _Reader(contents).load()


def has_sound_lengths(file: BinaryIO) -> bool:
    """Whether a pickle holds as many bytes as it announces. A damaged length can ask for any amount of memory."""
    arguments = {opcode.code.encode("latin-1"): opcode.arg for opcode in pickletools.opcodes}
    # The widths of the lengths, by pickletools' marks for them.
    length_widths = {-2: 1, -3: 4, -4: 4, -5: 8}
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    while (code := file.read(1)) in arguments and code != pickle.STOP:
        argument = arguments[code]
        if argument is None:
            continue
        if argument.n == pickletools.UP_TO_NEWLINE:
            file.readline()
            if argument.name.endswith("pair"):
                file.readline()
            continue
        is_frame = code == pickle.FRAME
        width = 8 if is_frame else length_widths.get(argument.n)
        length = argument.n if width is None else int.from_bytes(file.read(width), "little")
        if file.tell() + length > end:
            return False
        file.seek(0 if is_frame else length, os.SEEK_CUR)
    return code == pickle.STOP
