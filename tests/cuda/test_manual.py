"""The code blocks of the manual's page on GPUs run."""

from gpumse.cli.doctor import doctor
from tools.manual import GPU_PAGE, Reader


def test_a_reader_can_follow_the_page_on_gpus(cupy, tmp_path, monkeypatch):
    monkeypatch.setitem(doctor.__globals__["_TIMED_LANES"], "cuda", 256)
    monkeypatch.setitem(doctor.__globals__, "_TIMED_SECONDS", 0)
    monkeypatch.chdir(tmp_path)
    reader = Reader(GPU_PAGE)
    reader.follow()
    assert isinstance(reader.names["result"].effort.data, cupy.ndarray)
