"""How a run is cut into chunks: a tile of the grid by a range of replicates."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from gpumse.parameters import Grid


@dataclass(frozen=True)
class Chunk:
    """A tile of the grid by a range of replicates."""

    tile: tuple[slice, ...]
    replicates: range
    """Positions in the run, from zero."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.tile)

    @property
    def lanes(self) -> int:
        return math.prod(self.shape) * len(self.replicates)

    @property
    def region(self) -> tuple[slice, ...]:
        return (*self.tile, slice(self.replicates.start, self.replicates.stop))

    @property
    def name(self) -> str:
        """Its corner and its last replicate, so a chunk that a longer run fills up is a new one."""
        corner = [str(part.start) for part in self.region]
        return f"{'.'.join(corner)}-{self.replicates.stop}"


@dataclass(frozen=True)
class Chunking:
    """The size of a whole chunk along each grid dimension, and in replicates."""

    tile: tuple[int, ...]
    replicates: int
    file: tuple[int, ...] = ()
    """The size of the files into which a large chunk is cut, since Zarr reads a file whole."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.tile, self.replicates)

    @property
    def lanes(self) -> int:
        return math.prod(self.shape)

    @property
    def file_shape(self) -> tuple[int, ...]:
        return self.file or self.shape

    def in_files(self, lanes: int, rounding: Callable[[float], int]) -> Self:
        """Nearly the same chunks, each a whole number of files of up to so many lanes."""
        file: list[int] = []
        chunk: list[int] = []
        for size in reversed(self.shape):
            count = math.ceil(size / max(lanes // math.prod(file), 1))
            file.insert(0, rounding(size / count))
            chunk.insert(0, file[0] * count)
        return type(self)(tuple(chunk[:-1]), chunk[-1], tuple(file))

    def files(self, chunk: Chunk) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
        """Each of a chunk's files: its position in the array, and its part of the chunk."""
        cuts = []
        for part, step in zip(chunk.region, self.file_shape, strict=True):
            starts = range(0, part.stop - part.start, step)
            cuts.append([((part.start + at) // step, slice(at, at + step)) for at in starts])
        for corner in itertools.product(*cuts):
            position, parts = zip(*corner, strict=True)
            yield position, parts

    @classmethod
    def fit(cls, grid: Grid, replicates: int, lanes: int) -> Self:
        """Cut a run into chunks of about so many lanes. A tile lies within one case."""
        replicates = min(replicates, lanes)
        room = lanes // replicates
        tile = []
        for dim, labels in reversed(list(grid.labels.items())):
            parts = len(labels) if dim in grid.structural else math.ceil(len(labels) / room)
            tile.append(math.ceil(len(labels) / parts))
            room //= tile[-1]
        return cls(tuple(reversed(tile)), replicates)

    def chunks(self, grid: Grid, replicates: int) -> Iterator[Chunk]:
        """Yield the chunks tile by tile, and within a tile in the order of replicates."""
        cuts = [
            [slice(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(grid.shape, self.tile, strict=True)
        ]
        for tile in itertools.product(*cuts):
            for start in range(0, replicates, self.replicates):
                yield Chunk(tile, range(start, min(start + self.replicates, replicates)))
