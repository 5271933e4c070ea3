"""Every code block of the manual runs. The page on GPUs runs in tests/cuda."""

import pytest

from tools.manual import GPU_PAGE, PAGES, Reader, blocks


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page) and page != GPU_PAGE], ids=lambda p: p.name
)
def test_a_reader_can_follow(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader(page)
    reader.follow()
    if page.name == "README.md":
        assert (reader.names["result"].prob3.diff("f_target") > 0).all()
