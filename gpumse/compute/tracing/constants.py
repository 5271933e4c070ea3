"""The tables from which a fused kernel reads all that was known when it was traced."""

import struct
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumse.compute.tracing.refusal import Untraceable

_SMALL_BYTES = 256
"""A larger array may be a part of another, and then shares that one's rows."""
_LARGE_BYTES = 8192
"""A larger array is read once, and then may not change, rather than being read at every use."""
_MAX_BYTES = 1 << 28


class Constants:
    """Real arrays, in rows that all lanes share or that have a column for each; and other data.

    Of the stand-in `lanes`, each run of `repeats` has one column. Equal arrays share their rows,
    which no node can tell.
    """

    def __init__(self, dtype: np.dtype[Any], lanes: int, repeats: int) -> None:
        self._dtype = dtype
        self._lanes = lanes
        self._repeats = repeats
        self._tables = (_Table(dtype, 1), _Table(dtype, lanes // repeats))
        self._words = _Table(np.dtype(np.int32), 1)
        self._places: dict[tuple[int, bytes], int] = {}
        self._frozen = weakref.WeakValueDictionary[int, NDArray[Any]]()
        self._frozen_places: dict[int, int] = {}

    def place(self, array: NDArray[Any]) -> int:
        """Return twice the first row of a (..., lane) array, plus 1 if it differs by lane."""
        lanes: int = array.shape[-1]
        if lanes != 1 and lanes != self._lanes:
            raise Untraceable("an array whose last axis is not the replicates")
        array = np.ascontiguousarray(array, self._dtype)
        if array.nbytes <= _SMALL_BYTES:
            return self._first_place(array)
        whole = _whole(array)
        if self._frozen.get(id(whole)) is whole:
            first = self._frozen_places[id(whole)]
        else:
            first = self._first_place(whole)
            if whole.nbytes > _LARGE_BYTES and whole.flags.writeable:
                whole.flags.writeable = False
                self._frozen[id(whole)] = whole
                self._frozen_places[id(whole)] = first
        return first + 2 * ((_address(array) - _address(whole)) // (array.itemsize * lanes))

    def place_words(self, array: NDArray[Any]) -> int:
        """Return the first of the 32-bit words that hold an array of int32 or of float64."""
        data = array.tobytes()
        return self._words.add(data + bytes(len(data) % 8))

    def thaw(self) -> None:
        """Let the large arrays be written in again."""
        for array in self._frozen.values():
            array.flags.writeable = True

    def tables(self) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Return the shared rows, the varying ones by (column, row), and the words."""
        shared, varying = (table.rows() for table in self._tables)
        return shared, np.ascontiguousarray(varying.T), self._words.rows()

    def _first_place(self, array: NDArray[Any]) -> int:
        lanes = array.shape[-1]
        key = lanes, array.tobytes()
        if key not in self._places:
            varies = lanes > 1
            columns = array[..., :: self._repeats] if varies else array
            if varies and columns.repeat(self._repeats, axis=-1).tobytes() != key[1]:
                raise Untraceable("an array of its own that differs between replicates")
            self._places[key] = 2 * self._tables[varies].add(columns.tobytes()) + varies
        return self._places[key]


def bits_of(number: Any, dtype: np.dtype[Any]) -> int:
    """Return the bits of a number as a float of some type, as an integer of a step."""
    value = float(dtype.type(number))
    if dtype.itemsize == 8:
        return int(struct.unpack("q", struct.pack("d", value))[0])
    return int(struct.unpack("I", struct.pack("f", value))[0])


class _Table:
    def __init__(self, dtype: np.dtype[Any], columns: int) -> None:
        self._dtype = dtype
        self._columns = columns
        self._firsts: dict[bytes, int] = {}
        self._bytes = 0

    def add(self, data: bytes) -> int:
        """Return the first of the rows that hold some data."""
        if data not in self._firsts:
            self._firsts[data] = self._bytes // (self._columns * self._dtype.itemsize)
            self._bytes += len(data)
            if self._bytes > _MAX_BYTES:
                raise Untraceable("too many inputs that vary both by year and by lane")
        return self._firsts[data]

    def rows(self) -> NDArray[Any]:
        """Return the rows, and one more so that no table is empty."""
        spare = bytes(self._columns * self._dtype.itemsize)
        data = np.frombuffer(b"".join([*self._firsts, spare]), self._dtype)
        return data.reshape(-1, self._columns)


def _whole(array: NDArray[Any]) -> NDArray[Any]:
    """Return the array of which this is a run of rows, as a growing history is of its table."""
    whole = array
    while isinstance(whole.base, np.ndarray):
        whole = whole.base
    is_alike = whole.dtype == array.dtype and whole.shape[-1:] == array.shape[-1:]
    return whole if is_alike and whole.flags.c_contiguous else array


def _address(array: NDArray[Any]) -> int:
    return int(array.__array_interface__["data"][0])
