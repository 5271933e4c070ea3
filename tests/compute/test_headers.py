"""The form of the headers."""

import re

import pytest

from gpumse.resources import KERNELS


@pytest.mark.parametrize("header", sorted(KERNELS.rglob("*.h")), ids=lambda path: path.name)
def test_a_header_is_in_its_folders_namespace_and_within_100_columns(header):
    text = header.read_text(encoding="utf-8")
    folder = header.parent.name
    namespace = "gpumse" if folder == "core" else f"gpumse::{folder}"
    assert re.findall(r"^namespace (gpumse\S*)", text, re.M) == [namespace]
    assert max(map(len, text.splitlines())) <= 100
