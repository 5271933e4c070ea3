"""The rows of scratch in which a fused kernel keeps each lane's histories."""

from collections import defaultdict


class Region:
    """Some rows. Once nothing refers to it nothing can read it, so they are handed out again."""

    def __init__(self, first: int, spare: list[int]) -> None:
        self.first = first
        self.writes = 0
        """How often it has been written in, by which a stale reader can tell."""
        self._spare = spare

    def __del__(self) -> None:
        self._spare.append(self.first)


class Memory:
    """Hands out regions. `rows` is all that they have ever taken at once."""

    def __init__(self) -> None:
        self.rows = 0
        self._spare: defaultdict[int, list[int]] = defaultdict(list)

    def allocate(self, rows: int, *, grows: bool = False) -> Region:
        """Return a region. One that `grows` has room to spare, so that next year's fits in it."""
        if grows:
            rows = 1 << max(rows - 1, 0).bit_length()
        spare = self._spare[rows]
        if not spare:
            spare.append(self.rows)
            self.rows += rows
        return Region(spare.pop(), spare)
