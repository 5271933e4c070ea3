"""A picture as a PNG file.

Pillow tries several filters on every row, which for a chart doubles the time and saves no room.
"""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_EIGHT_BIT_RGB = bytes([8, 2, 0, 0, 0])
_INCHES_IN_A_METRE = 1 / 0.0254


def encode(pixels: NDArray[np.uint8], dpi: float) -> bytes:
    """Encode opaque pixels over (row, column, channel). Any fourth channel is dropped."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # each starts with 0, for no filter
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[..., channel]
    density = round(dpi * _INCHES_IN_A_METRE)
    chunks = (
        _chunk(b"IHDR", struct.pack(">II", width, height) + _EIGHT_BIT_RGB),
        _chunk(b"pHYs", struct.pack(">IIB", density, density, 1)),
        _chunk(b"IDAT", zlib.compress(rows.data, level=2)),
        _chunk(b"IEND", b""),
    )
    return _SIGNATURE + b"".join(chunks)


def _chunk(kind: bytes, content: bytes) -> bytes:
    body = kind + content
    return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))
