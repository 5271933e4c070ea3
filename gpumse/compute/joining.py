"""Joining arrays, some of which have one lane for all."""

from collections.abc import Sequence
from typing import Any

from gpumse.compute.kernel import Array


def stack(xp: Any, arrays: Sequence[Array], axis: int = 0) -> Array:
    """Stack arrays along a new axis."""
    return xp.stack(xp.broadcast_arrays(*arrays), axis=axis)


def join(xp: Any, parts: Sequence[Array]) -> Array:
    """Concatenate arrays along their first axis."""
    lanes = max(part.shape[-1] for part in parts)
    return xp.concatenate([xp.broadcast_to(part, (*part.shape[:-1], lanes)) for part in parts])
