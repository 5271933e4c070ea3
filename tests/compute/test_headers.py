"""The headers compose: any of them can share a kernel, for stocks of any shapes."""

import re

import pytest

from gpumse.compute import get_backend
from gpumse.resources import KERNELS
from tests.compute.two_stocks import check_two_stocks_match_their_launches


def test_two_stocks_in_one_kernel_have_the_bits_of_separate_launches(precision, tmp_path):
    check_two_stocks_match_their_launches(get_backend("native", precision), tmp_path)


@pytest.mark.parametrize("header", sorted(KERNELS.rglob("*.h")), ids=lambda path: path.name)
def test_a_header_is_in_its_folders_namespace_and_within_100_columns(header):
    text = header.read_text(encoding="utf-8")
    folder = header.parent.name
    namespace = "gpumse" if folder == "core" else f"gpumse::{folder}"
    assert re.findall(r"^namespace (gpumse\S*)", text, re.M) == [namespace]
    assert max(map(len, text.splitlines())) <= 100
