"""A chunk's totals as the bytes of its record."""

import io
import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from numcodecs import Blosc

from gpumse.ensemble.statistics.bands import Unsorted
from gpumse.ensemble.statistics.distribution import Distribution
from gpumse.ensemble.statistics.extremes import Extremes, Peak
from gpumse.ensemble.statistics.histogram import Histogram
from gpumse.ensemble.statistics.totals import Settled, Sums, Totals
from gpumse.ensemble.store.checksums import crc, without_crc

_CODEC = Blosc(cname="lz4", shuffle=Blosc.NOSHUFFLE)
_PARTS: dict[str, Any] = {
    part.__name__: part
    for part in (Sums, Distribution, Histogram, Extremes, Peak, Unsorted, Settled)
}


def to_bytes(totals: Totals) -> bytes:
    """Pack totals: a line that lists them and their arrays, compressed, and then a checksum."""
    contents: list[Any] = []

    def listed(part: Any) -> dict[str, Any]:
        if is_dataclass(part):
            own = {field.name: listed(getattr(part, field.name)) for field in fields(part)}
            return {"kind": type(part).__name__, "fields": own}
        contents.append(np.ascontiguousarray(part).data)
        return {"dtype": part.dtype.str, "shape": part.shape}

    listing = json.dumps({name: listed(part) for name, part in totals.items()})
    packed = bytes(_CODEC.encode(b"".join([listing.encode(), b"\n", *contents])))
    return packed + crc(packed)


def from_bytes(content: bytes) -> Totals:
    """Unpack totals. Raise `ValueError` if they are damaged."""
    stream = io.BytesIO(_CODEC.decode(without_crc(content)))

    def read(entry: dict[str, Any]) -> Any:
        if "kind" in entry:
            own = {name: read(field) for name, field in entry["fields"].items()}
            return _PARTS[entry["kind"]](**own)
        dtype = np.dtype(entry["dtype"])
        values = stream.read(math.prod(entry["shape"]) * dtype.itemsize)
        return np.frombuffer(values, dtype).reshape(entry["shape"]).copy()

    listing = json.loads(stream.readline())
    return {name: read(entry) for name, entry in listing.items()}
