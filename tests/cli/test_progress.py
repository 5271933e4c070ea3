"""The time that a run has left, by a clock of the test's own."""

import numpy as np

from gpumse.cli.progress import for_a_log
from gpumse.ensemble.watching import WatchedRun, watching
from tests.ensemble.jobs import Walk, interrupt, walk


def logged(*stages, workers=2):
    """Return the lines for stages of (name, chunks, seconds of the first wave, and of a later)."""
    lines = []
    now = 0
    narrator = for_a_log(lines.append, lambda: now)
    for name, chunks, first, later in stages:
        tell = narrator(WatchedRun(name, 3, 1000, workers))
        for done in range(chunks):
            if done % workers == 0:
                now += later if done else first
            tell((done + 1) / chunks)
    return lines


def test_the_time_left_is_not_that_of_compiling():
    assert logged(("", 20, 9, 2)) == ["3 points x 1,000 replicates: about 16 s to go."]


def test_a_long_first_wave_gives_a_bound_and_a_log_goes_on():
    assert logged(("grid", 8, 60, 20)) == [
        "3 points x 1,000 replicates (grid): 12% done.",
        "3 points x 1,000 replicates (grid): at most 3 min to go.",
        "3 points x 1,000 replicates (grid): about 40 s to go.",
        "3 points x 1,000 replicates (grid): 88% done, about 1 s to go.",
    ]


def test_only_a_long_later_stage_says_its_time():
    lines = logged(("grid", 6, 1, 2), ("refinement 1", 6, 1, 2), ("fresh", 16, 1, 2))
    assert [line.partition(" (")[2] for line in lines] == [
        "grid): about 2 s to go.",
        "fresh): about 12 s to go.",
    ]


def test_the_chunks_that_a_resumed_run_has_are_no_work(small_chunks, tmp_path):
    interrupt(tmp_path, Walk(), share=0.5, replicates=1000)
    shares = []
    with watching(lambda run: shares.append):
        walk(out=tmp_path, resume=True, replicates=1000, workers=1)
    chunks = {tuple(block) for block, _ in Walk.calls if len(block) > 5}
    assert 1 < len(shares) == len(chunks) < 10
    np.testing.assert_allclose(shares, np.arange(1, len(chunks) + 1) / len(chunks))
