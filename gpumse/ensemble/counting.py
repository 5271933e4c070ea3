"""How large a job is, as a user counts it."""

from dataclasses import dataclass
from typing import Self

from gpumse.ensemble.job import Job
from gpumse.ensemble.workload import replicate_count


@dataclass(frozen=True)
class RunSize:
    """The grid points, replicates and years of a job.

    >>> print(RunSize(points=44, replicates=1000, years=(20,)))
    44 points x 1,000 replicates x 20 years: 880,000 replicate-years
    """

    points: int
    replicates: int | None
    """None if nothing in the job is random."""
    years: tuple[int, ...]
    """Of each case. The cases have equally many points."""

    @classmethod
    def of(cls, job: Job, replicates: int | None) -> Self:
        """Measure a job of which so many replicates are asked, or by default the usual number."""
        grid = job.grid()
        has_replicates = job.is_random or grid.replicates is not None
        count = replicate_count(job, grid, replicates) if has_replicates else None
        years = tuple(len(case.axes().get("year", [0])) for case in grid.cases(job))
        return cls(grid.size, count, years)

    def __str__(self) -> str:
        points = counted(self.points, "point")
        years = "up to " * (len(set(self.years)) > 1) + counted(max(self.years), "year")
        if self.replicates is None:
            return f"{points} x {years}, with no random replicates"
        total = self.points // len(self.years) * self.replicates * sum(self.years)
        replicates = counted(self.replicates, "replicate")
        return f"{points} x {replicates} x {years}: {counted(total, 'replicate-year')}"


def counted(count: int, noun: str) -> str:
    """Return a number of things in words.

    >>> counted(1, "point"), counted(2000, "point")
    ('1 point', '2,000 points')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
