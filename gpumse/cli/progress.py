"""Saying how far each stage of a run is, and how long it will take."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import typer

from gpumse.ensemble.counting import counted
from gpumse.ensemble.watching import WatchedRun, watching

_MEASURED_SECONDS = 1
"""A pace is taken over no less."""
_LONG_SECONDS = 10
_LOG_SECONDS = 30


@dataclass
class Pace:
    """The time that a run has left, from when its chunks were done.

    The workers finish their chunks in waves. The first wave may have compiled kernels, so it gives
    only an upper bound, and the pace is taken from its end to that of the latest.
    """

    workers: int
    started: float
    _chunks: int = 0
    _waves: list[tuple[float, float]] = field(default_factory=list)
    """The time and the share done at the end of the first wave, and of the latest."""

    def add(self, now: float, share: float) -> None:
        """Note that one more chunk is done, and with it some share of the work."""
        self._chunks += 1
        if self._chunks % self.workers == 0:
            self._waves[1:] = [(now, share)]

    @property
    def is_measured(self) -> bool:
        """Whether `left` is more than an upper bound."""
        return bool(self._waves) and self._waves[-1][0] - self._waves[0][0] >= _MEASURED_SECONDS

    def left(self, now: float) -> float | None:
        """Return the seconds left, if they can be told yet."""
        if not self._waves:
            return None
        since, before = self._waves[0] if self.is_measured else (self.started, 0)
        latest, share = self._waves[-1]
        if not self.is_measured and (len(self._waves) > 1 or latest - since < _LONG_SECONDS):
            return None
        return max((latest - since) * (1 - share) / (share - before) - (now - latest), 0)


@dataclass
class Narrator:
    """Says once how long the first stage will take, and then each later one that is long."""

    say: Callable[[str], None]
    show: Callable[[str, float, str], None]
    """Told a stage, the share of it that is done, and any words for the time left."""
    clock: Callable[[], float] = time.monotonic
    opening: Sequence[str] = ()
    """What to say as the first stage begins."""
    _has_spoken: bool = False

    def __call__(self, run: WatchedRun) -> Callable[[float], None]:
        for line in self.opening:
            self.say(line)
        self.opening = ()
        stage = f"{counted(run.points, 'point')} x {counted(run.replicates, 'replicate')}"
        stage += f" ({run.stage})" if run.stage else ""
        pace = Pace(run.workers, self.clock())
        said: set[bool] = set()
        self.show(stage, 0, "")

        def tell(share: float) -> None:
            now = self.clock()
            pace.add(now, share)
            left = pace.left(now) if share < 1 else None
            if left is None:
                self.show(stage, share, "")
                return
            to_go = f"{'about' if pace.is_measured else 'at most'} {duration(left)} to go"
            if pace.is_measured not in said and (left >= _LONG_SECONDS or not self._has_spoken):
                self.say(f"{stage}: {to_go}.")
                said.add(pace.is_measured)
                self._has_spoken = True
            self.show(stage, share, to_go)

        return tell


def duration(seconds: float) -> str:
    """Return a time, no more exactly than an estimate deserves.

    >>> [duration(seconds) for seconds in (0.2, 47, 200, 9000, 400_000)]
    ['1 s', '47 s', '3 min', '2.5 h', '4.6 days']
    """
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:,.1f} days"


@contextmanager
def showing_progress(opening: Sequence[str]) -> Iterator[None]:
    """Say some lines, and show the progress of every run inside: as a bar, or else in a log."""
    write = partial(typer.echo, err=True)
    if not sys.stderr.isatty():
        # The opening waits for the run's checks, so that bad input leaves one message in a log.
        with watching(replace(for_a_log(write), opening=opening)):
            yield
        return
    for line in opening:
        write(line)
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    console = Console(stderr=True, highlight=False)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[to_go]}"
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Preparing", total=None, to_go="")

        def show(stage: str, share: float, to_go: str) -> None:
            bar.update(task, description=stage, completed=share, total=1, to_go=to_go)

        with watching(Narrator(console.print, show)):
            yield


def for_a_log(
    write: Callable[[str], None], clock: Callable[[], float] = time.monotonic
) -> Narrator:
    """Return a narrator that also writes a line now and then, for a batch job's log."""
    written = clock()

    def say(line: str) -> None:
        nonlocal written
        written = clock()
        write(line)

    def show(stage: str, share: float, to_go: str) -> None:
        if share and clock() - written > _LOG_SECONDS:
            say(f"{stage}: {share:.0%} done{f', {to_go}' if to_go else ''}.")

    return Narrator(say, show, clock)
