"""The `[report]` section."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import Field

from gpumse.errors import InputError, Key, section
from gpumse.evaluation.contrasts import contrasts
from gpumse.evaluation.questions import Answer, Query, Question
from gpumse.evaluation.selection import LISTED, SUMMARY, Label, Names, ResultTables, Selection
from gpumse.parameters import Spec
from gpumse.reporting.page import unused


class ReportTable(Query):
    """A table of a study's own, for its report."""

    title: Annotated[str, Field(min_length=1)]
    """Its heading."""
    caption: str = ""
    """How to read it."""
    across: str | None = None
    """A dimension whose labels become columns; by default every dimension runs down."""
    between: dict[str, dict[str, Label]] = {}  # noqa: RUF012 (pydantic copies it)
    """Strategies by name, as in `{ fast = { f = 0.2 }, slow = { f = 0.5 } }`. The table then gives
    each less every later one, with paired standard errors. By default it gives no differences."""

    def check(self) -> None:
        super().check()
        if not self.between:
            return
        first, *others = (set(point) for point in self.between.values())
        if not first or not others or any(dims != first for dims in others):
            cure = "give two or more, each by its labels along the same dimensions"
            raise InputError(f"needs strategies to compare; {cure}", ("between",))
        if self.table is not None:
            raise InputError("compares the statistics only; leave out table", ("between",))
        for dim in first & self._columns_read().keys():
            raise InputError(f"cannot name {dim}, which between sets", (self._columns_read()[dim],))

    def columns(self) -> dict[str, str]:
        """Return the name of each column that it reads, with the key that names it."""
        compared = (dim for point in self.between.values() for dim in point)
        return self._columns_read() | dict.fromkeys(compared, "between")

    def _columns_read(self) -> dict[str, str]:
        return super().columns() | ({self.across: "across"} if self.across else {})

    def answer(self, source: ResultTables) -> Answer:
        """Return its rows, which are differences if it is `between` strategies."""
        if not self.between:
            return super().answer(source)
        name = unused("difference", set(map(str, source.results.variables)))
        with section("between"):
            frames = {name: contrasts(source.results, self.between, name, self.columns())}
        plain = self.replace(between={}, table=name, for_each=(name, *self.for_each))
        return plain.answer(replace(source, frames=frames))


class Chart(Selection):
    """A figure of a study's own, for its report: some results against another, or a dimension.

    >>> Chart(title="Yield", x="f", y="mean_catch").y
    (('mean_catch',),)
    """

    first_replicates: ClassVar[int | None] = 5

    title: Annotated[str, Field(min_length=1)]
    """Its heading."""
    caption: str = ""
    """How to read it."""
    x: str
    """The dimension or the result that runs across."""
    y: Annotated[tuple[Annotated[Names, Field(min_length=1)], ...], LISTED, Field(min_length=1)]
    """The results that run up, a panel each. A list within the list shares one panel."""
    x_label: str = ""
    """The words under every panel; by default the heading of `x`."""
    y_label: str = ""
    """The words beside every panel; by default the heading of its results."""
    lines: Names = ()
    """The dimensions with a line for each label. Any that is named nowhere else joins them."""
    panels: Names = ()
    """The dimensions with a panel for each label."""
    along: str | None = None
    """Where `x` is a result, the dimension along which the points are joined and labelled."""
    guides: dict[str, str] = {}  # noqa: RUF012
    """For any result in `y`, another to draw behind it as a dashed level, such as a target."""

    def check(self) -> None:
        for name in self.guides.keys() - {name for panel in self.y for name in panel}:
            raise InputError("is not drawn; add it to y, or remove it", ("guides", name))
        named = [self.x, *self.lines, *self.panels, *([self.along] if self.along else [])]
        for name in {name for name in named if named.count(name) > 1}:
            raise InputError(f"{name} can be only one of x, lines, panels and along")

    def columns(self) -> dict[str, str]:
        """Return the name of each column that it reads, with the key that names it."""
        named = {
            "x": [self.x],
            "y": [name for panel in self.y for name in panel],
            "guides": list(self.guides.values()),
            "lines": self.lines,
            "panels": self.panels,
            "along": [self.along] if self.along else [],
        }
        return {name: key for key, names in named.items() for name in names} | super().columns()


class ReportOptions(Spec):
    """What the report shows."""

    feature: tuple[dict[str, Label], ...] = ()
    """The grid points to draw in detail, as in `[{ period = 5, target_ratio = 10 }]`. A point may
    leave dimensions out. By default a simulation draws the answers to its first question, or else
    its best strategy and two others."""
    accepted_risk: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The risk up to which a simulation's strategy is safe, as a fraction. By default it is the
    bound that a tuning or a question sets on the risk, or else 0.05, which is that of ICES."""
    questions: tuple[Question, ...] = ()
    """The questions whose answers open the report, in place of its usual findings."""
    source: str = ""
    """Whose answers are `published` beside the questions', such as a paper's authors and year."""
    inputs: str = ""
    """A sentence on whose inputs the study uses, which stands under the answers."""
    tables: tuple[ReportTable, ...] = ()
    """Tables of the study's own, which come before the usual ones."""
    charts: tuple[Chart, ...] = ()
    """Figures of the study's own, which come before the usual ones."""
    omit: Names = ()
    """The names of usual figures to leave out, such as "statistics"; by default none."""

    def check(self) -> None:
        taken = [SUMMARY]
        for place, question in enumerate(self.questions):
            if question.name in taken:
                raise InputError("is taken; choose another", ("questions", place, "name"))
            taken += [question.name] if question.name else []

    def selections(self) -> Iterator[tuple[Key, Selection]]:
        """Yield each question, table and chart with its key."""
        for name in ("questions", "tables", "charts"):
            for place, selection in enumerate(getattr(self, name)):
                yield (name, place), selection
