import ast
import dataclasses
import platform
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import gpumse
from gpumse.compute import get_backend
from gpumse.compute.discovery import find_kernels, twin_error
from gpumse.compute.native import NativeBackend
from gpumse.compute.sums import WEIGHTED_SUM
from gpumse.compute.toolchain import Toolchain
from gpumse.resources import KERNELS
from tests.compute.kernel_checks import (
    check_against_twin,
    check_an_edited_header_is_recompiled,
    check_lanes_are_independent,
    every_kernel,
)

# Between them, these use every operation that lanes_host.h writes once per instruction set.
CORE = ("draw", "elementary")


@every_kernel
def test_matches_its_twin(kernel, precision):
    check_against_twin(get_backend("native", precision), kernel)


@every_kernel
def test_a_lane_does_not_depend_on_its_neighbours(kernel, backend):
    check_lanes_are_independent(backend, kernel)


def test_every_declaration_is_found():
    declarations = [
        node
        for path in Path(gpumse.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == "Kernel"
    ]
    assert len(declarations) == len(find_kernels()), "declare each kernel at a module's top level"
    assert len({kernel.name for kernel in find_kernels()}) == len(declarations)


def test_every_kernel_in_the_headers_is_declared():
    """A function that writes outputs, and that no other calls, is a kernel."""
    text = re.sub(r"//.*", "", "".join(path.read_text() for path in KERNELS.rglob("*.h")))
    writers = re.findall(r"\bvoid (\w+)\([^)]*(?:Out>?|Counters|Real&) \w", text)
    uncalled = {name for name in writers if len(re.findall(rf"\b{name}[(<]", text)) == 1}
    assert {"draw", "constant_tac", "xsa"} <= uncalled
    assert uncalled <= {kernel.name for kernel in find_kernels()}


@pytest.mark.parametrize(
    ("spoil", "error"),
    [(lambda x: x / 1.01, 0.01), (lambda x: np.append(x[1:], np.nan), np.inf)],
)
def test_a_disagreement_would_be_seen(spoil, error):
    wrong = dataclasses.replace(
        WEIGHTED_SUM, twin=lambda values, weights: (spoil((values * weights).sum(axis=0)),)
    )
    assert twin_error(get_backend("native", 64), wrong) == pytest.approx(error)


def check_core_kernels(backend):
    kernels = {kernel.name: kernel for kernel in find_kernels()}
    for name in CORE:
        check_against_twin(backend, kernels[name])
        check_lanes_are_independent(backend, kernels[name])


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ is not installed")
def test_core_kernels_with_clang(precision, monkeypatch):
    monkeypatch.setenv("CXX", "clang++")
    backend = NativeBackend(precision)
    assert backend.describe().startswith("clang++")
    check_core_kernels(backend)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="x86 flags")
@pytest.mark.parametrize(("flags", "bits"), [("-mavx2 -mfma", 256), ("-march=x86-64", 128)])
def test_core_kernels_with_narrower_vectors(flags, bits, precision, monkeypatch):
    if bits == 256 and "__AVX2__" not in Toolchain.find().identity:
        pytest.skip("this CPU has no AVX2")
    monkeypatch.setenv("GPUMSE_CXXFLAGS", flags)
    backend = NativeBackend(precision)
    assert backend.width * precision == bits
    check_core_kernels(backend)


def test_editing_a_header_changes_the_kernel(tmp_path, monkeypatch):
    check_an_edited_header_is_recompiled(get_backend("native", 64), tmp_path, monkeypatch)
