"""Arrays from an .npz archive that nobody vouches for: each size is checked before it is read."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .._ground.memory import in_units, require_memory

LARGEST_MODEL = 64 * 10**9
# Real numbers shrink by a few percent, and labels to about a fifth.
_MOST_COMPRESSION = 32
_PIECE = 1 << 22
_LONGEST_PREAMBLE = 4096


class Unreadable(ValueError):
    """A file that may be sound, but is not for this reader."""


class Archive(zipfile.ZipFile):
    def __init__(self, file: BinaryIO) -> None:
        self._file_size = file.seek(0, io.SEEK_END)
        super().__init__(file)

    def arrays(self, names: Sequence[str], allowance: int) -> dict[str, NDArray[Any]]:
        """Up to `allowance` bytes may be compressed to any degree."""
        members = [self.getinfo(f"{name}.npy") for name in names]
        size = sum(member.file_size for member in members)
        packed = min(sum(member.compress_size for member in members), self._file_size)
        if size > min(LARGEST_MODEL, allowance + _MOST_COMPRESSION * packed):
            largest = max(members, key=lambda member: member.file_size)
            raise Unreadable(
                f"is damaged, or past the size limit: its {largest.filename} declares "
                f"{in_units(largest.file_size)}. A model may take {in_units(LARGEST_MODEL)}, and unpack to "
                f"{_MOST_COMPRESSION} times its size in the file. If it is sound, store it uncompressed."
            )
        require_memory(size, "The model in this file")
        return {name: _array(self._content(member)) for name, member in zip(names, members, strict=True)}

    def _content(self, member: zipfile.ZipInfo) -> NDArray[np.uint8]:
        # zipfile bounds what one read unpacks only for these methods, and only if it is asked for a piece.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename} is compressed by a method that numpy does not use")
        content = np.empty(member.file_size, np.uint8)
        with self.open(member) as stream:  # The last read checks the CRC.
            for start in range(0, len(content), _PIECE):
                piece = content[start : start + _PIECE]
                if stream.readinto(piece.data) != len(piece):  # type: ignore[attr-defined]
                    raise ValueError(f"{member.filename} is cut short")
        return content


def _array(content: NDArray[np.uint8]) -> NDArray[Any]:
    """A view of the bytes of an .npy file, whatever shape its preamble claims."""
    preamble = io.BytesIO(content[:_LONGEST_PREAMBLE].tobytes())
    read = npy.read_array_header_1_0 if npy.read_magic(preamble) == (1, 0) else npy.read_array_header_2_0
    try:
        shape, by_columns, dtype = read(preamble)
    except MemoryError:  # Python's parser says so of deep nesting.
        raise ValueError("an array has no valid preamble") from None
    data = content[preamble.tell() :]
    if dtype.hasobject:
        raise ValueError("an array holds objects, which only allow_pickle would read")
    if dtype.kind not in "fiSU" or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"an array of {len(data)} bytes claims shape {shape} and type {dtype}")
    array = data.view(dtype).reshape(shape, order="F" if by_columns else "C")
    return array if array.flags.aligned else array.copy()
