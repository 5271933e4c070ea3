"""The launcher's checks. tests/cuda runs all of these on the cuda backend too."""

import dataclasses
import shutil
import threading

import numpy as np
import pytest

from gpumse.compute import Interrupted, Kernel, Reals, Scalar, source
from gpumse.compute.random import PHILOX
from gpumse.compute.sums import WEIGHTED_SUM
from gpumse.population.catch_equation import FISHING_YEAR

SCALE = Kernel(
    "scale",
    "scale.h",
    inputs={"x": Reals(), "factor": Scalar()},
    integers=("offset",),
    outputs={"y": Reals()},
    twin=lambda x, factor, offset: (x * factor + offset,),
    example=lambda rng, lanes: {},
)
SCALE_HEADER = """#include "core/lanes.h"
namespace gpumse {
FN void scale(In x, real factor, Size offset, Out y) { *y = *x * factor + real(offset); }
}
"""


@pytest.fixture
def scale_header(backend, tmp_path, monkeypatch):
    shutil.copytree(source.KERNELS, tmp_path, dirs_exist_ok=True)
    (tmp_path / "scale.h").write_text(SCALE_HEADER)
    monkeypatch.setattr(source, "KERNELS", tmp_path)


class TestLauncher:
    @pytest.mark.parametrize(
        ("spoil", "message"),
        [
            (lambda x: x.astype("int32"), r"must be float\d\d, not int32"),
            (lambda x: x.astype(f"float{96 - 8 * x.itemsize}"), r"must be float\d\d, not float"),
            (lambda x: x[:, ::2], "must be contiguous"),
            (lambda x: x.T.copy().T, "must be contiguous"),
            (lambda x: x.tolist(), "must be a .* array, not builtins.list"),
            (lambda x: None, "must be a .* array, not builtins.NoneType"),
            (lambda x: x[0], r"has shape \(6,\)"),
            (lambda x: x[:2], "has 2 along rows, not 3"),
            (lambda x: x[:, :4].copy(), "has 4 lanes, not 6"),
            (lambda x: x[:, :0].copy(), "has 0 lanes"),
        ],
    )
    def test_refuses_a_bad_array(self, backend, spoil, message):
        good = backend.full((3, 6), 1)
        with pytest.raises(TypeError, match=f"weighted_sum: weights {message}"):
            backend.launch(WEIGHTED_SUM, values=good, weights=spoil(good))

    def test_refuses_a_wrong_fixed_size(self, backend):
        counter = backend.asarray(np.zeros((3, 2)), np.uint32)
        with pytest.raises(TypeError, match="counter has 3 along 4"):
            backend.launch(PHILOX, counter=counter, key_low=0, key_high=0)

    def test_refuses_missing_and_unknown_arguments(self, backend):
        good = backend.full((3, 6), 1)
        with pytest.raises(TypeError, match=r"\['weight', 'weights'\]"):
            backend.launch(WEIGHTED_SUM, values=good, weight=good)

    @pytest.mark.usefixtures("scale_header")
    @pytest.mark.parametrize("factor", [3, 3.0, np.float32(3), np.float64(3), np.int8(3)])
    @pytest.mark.parametrize("offset", [-2, np.int8(-2)])
    def test_casts_scalars(self, backend, factor, offset):
        (y,) = backend.launch(SCALE, x=backend.asarray([1, 2]), factor=factor, offset=offset)
        np.testing.assert_array_equal(
            backend.to_host(y), np.array([1, 4], backend.dtype), strict=True
        )

    def test_refuses_what_is_no_scalar(self, backend):
        x = backend.asarray([1])
        for factor in (x, x.reshape(()), "3", None):
            with pytest.raises(TypeError, match="factor must be a plain number"):
                backend.launch(SCALE, x=x, factor=factor, offset=0)
        with pytest.raises(TypeError, match="integer"):
            backend.launch(SCALE, x=x, factor=1, offset=0.5)

    def test_a_stopped_backend_launches_nothing(self, backend):
        stop = threading.Event()
        ones = backend.full((3, 1), 1)
        stoppable = backend.stopped_by(stop)
        assert stoppable.launch(WEIGHTED_SUM, values=ones, weights=ones)[0] == 3
        stop.set()
        with pytest.raises(Interrupted):
            stoppable.launch(WEIGHTED_SUM, values=ones, weights=ones)
        assert backend.launch(WEIGHTED_SUM, values=ones, weights=ones)[0] == 3


def test_a_declaration_must_match_its_header():
    renamed = dataclasses.replace(WEIGHTED_SUM, outputs={"sum": Reals()})
    with pytest.raises(TypeError, match=r"differ in \['sum', 'total'\]"):
        source.source(renamed, {"rows": 1}, 64)


@pytest.mark.parametrize(
    ("sizes", "wrong"), [({"AGES": 3}, "PLUS"), ({"AGES": 3, "PLUS": 1, "LAG": 1}, "LAG")]
)
def test_constants_must_be_the_headers_template_parameters(sizes, wrong):
    with pytest.raises(TypeError, match=rf"differ in \['{wrong}'\]"):
        source.source(FISHING_YEAR, sizes | {"by_tac": 1, "two_yields": 0, "fished_first": 0}, 64)
