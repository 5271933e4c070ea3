"""What every kernel must satisfy on each compiled backend."""

import dataclasses
import shutil

import numpy as np
import pytest

from gpumse.compute import source, weighted_sum
from gpumse.compute.discovery import (
    RAGGED_LANES,
    example,
    find_kernels,
    pick_lanes,
    run,
    tolerance,
    twin_error,
)
from gpumse.compute.sums import WEIGHTED_SUM

every_kernel = pytest.mark.parametrize("kernel", find_kernels(), ids=lambda kernel: kernel.name)


def check_against_twin(backend, kernel):
    for lanes in (1, 7, RAGGED_LANES):
        error = twin_error(backend, kernel, lanes)
        assert error <= tolerance(kernel, backend.precision), f"{error:.2e} with {lanes} lanes"


def check_lanes_are_independent(backend, kernel):
    """Shuffled and cut into blocks, or given its own copy of shared inputs, a lane is the same."""
    arguments = example(kernel, RAGGED_LANES)
    whole = run(backend, kernel, arguments)
    order = np.random.default_rng(1).permutation(RAGGED_LANES)
    blocks = np.split(order, [1, 4, 21])
    parts = [run(backend, kernel, pick_lanes(kernel, arguments, block)) for block in blocks]
    unshared = run(backend, kernel, arguments | _spread(kernel, arguments))
    for name, declared in kernel.outputs.items():
        pieces = [part[name] for part in parts]
        if declared.has_lanes:
            joined = np.concatenate(pieces, axis=-1)[..., order.argsort()]
        else:
            joined = sum(pieces)
        assert joined.tobytes() == whole[name].tobytes(), f"{name} depends on its neighbours"
        assert unshared[name].tobytes() == whole[name].tobytes(), f"{name} depends on sharing"


def _spread(kernel, arguments):
    return {
        name: np.broadcast_to(arguments[name], (*np.shape(arguments[name])[:-1], RAGGED_LANES))
        for name, declared in kernel.inputs.items()
        if declared.has_lanes
    }


def check_an_edited_header_is_recompiled(backend, folder, monkeypatch):
    """The edit is to a header that the kernel only includes."""
    values = backend.asarray([[2.0], [3.0]])
    assert backend.to_host(weighted_sum(backend, values, values)) == [13]
    edited = shutil.copytree(source.KERNELS, folder / "kernels")
    text = (edited / "core/lanes.h").read_text()  # which the kernel's own header only includes
    (edited / "core/lanes.h").write_text(text + "#define fma(a, b, c) (1 + fma(a, b, c))\n")
    monkeypatch.setattr(source, "KERNELS", edited)
    # A new declaration, as in a new process: only the disk cache could remember the old code.
    (total,) = backend.launch(dataclasses.replace(WEIGHTED_SUM), values=values, weights=values)
    assert backend.to_host(total) == [15]
