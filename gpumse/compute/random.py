"""Random numbers that are addressed, not drawn.

Philox4x32-10 is keyed by the seed. Its counter is (replicate, year, index // 4, stream), and
index % 4 picks a word. So no draw depends on which others are made, or in what order.
"""

import hashlib

import numpy as np

from gpumse.compute.backend import Backend
from gpumse.compute.kernel import TILE, Array, Kernel, Reals, Words

_WORD = 0xFFFFFFFF


def stream_number(name: str) -> int:
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "little")


def seed_for(seed: int, purpose: str) -> int:
    """Return the seed that follows from another for some purpose, and shares no draw with it."""
    digest = hashlib.sha256(f"{seed} {purpose}".encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def draw(
    backend: Backend, replicate: Array, seed: int, stream: str, year: int, count: int, normal: bool
) -> Array:
    """Standard normal or uniform values of shape (count, replicate)."""
    (values,) = backend.launch(
        DRAW,
        replicate=replicate,
        key_low=seed & _WORD,
        key_high=seed >> 32,
        stream=stream_number(stream),
        year=year & _WORD,
        count=count,
        normal=normal,
    )
    return values


def _philox(counter: Array, key_low: int, key_high: int) -> tuple[Array]:
    a, b, c, d = (word.astype(np.uint64) for word in counter)
    for _ in range(10):
        first = a * 0xD2511F53
        second = c * 0xCD9E8D57
        a = (second >> 32) ^ b ^ key_low
        b = second & _WORD
        c = (first >> 32) ^ d ^ key_high
        d = first & _WORD
        key_low = (key_low + 0x9E3779B9) & _WORD
        key_high = (key_high + 0xBB67AE85) & _WORD
    return (np.stack([a, b, c, d]),)


def _draw(
    replicate: Array, key_low: int, key_high: int, stream: int, year: int, count: int, normal: int
) -> tuple[Array]:
    blocks = np.arange(-(-count // 4))[:, None]
    (words,) = _philox(np.broadcast_arrays(replicate, year, blocks, stream), key_low, key_high)
    values = (words.swapaxes(0, 1).reshape(-1, len(replicate))[: count + count % 2] + 0.5) / 2**32
    if normal:
        radius = np.sqrt(-2 * np.log(values[::2]))
        angle = 2 * np.pi * values[1::2]
        values[::2] = radius * np.cos(angle)
        values[1::2] = radius * np.sin(angle)
    return (values[:count],)


PHILOX = Kernel(
    "philox",
    "core/random.h",
    inputs={"counter": Words(4)},
    integers=("key_low", "key_high"),
    outputs={"words": Words(4)},
    twin=_philox,
    example=lambda rng, lanes: {
        "counter": rng.integers(2**32, size=(4, lanes), dtype=np.uint32),
        "key_low": 0xDEADBEEF,
        "key_high": 7,
    },
    tolerance=(0, 0),
)

DRAW = Kernel(
    "draw",
    "core/random.h",
    inputs={"replicate": Words()},
    integers=("key_low", "key_high", "stream", "year", "count", "normal"),
    outputs={"values": Reals("count")},
    tile=TILE,
    twin=_draw,
    example=lambda rng, lanes: {
        "replicate": rng.integers(2**32, size=lanes, dtype=np.uint32),
        "key_low": 1,
        "key_high": 2,
        "stream": 0xFEDCBA98,
        "year": 2000,
        "count": 7,
        "normal": 1,
    },
    tolerance=(1e-14, 2e-5),
)
