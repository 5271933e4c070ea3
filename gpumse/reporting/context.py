"""What a study file adds to the report of its results."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import xarray as xr

from gpumse.evaluation.strategies import Comparison
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.options import ReportOptions
from gpumse.tuning.outcome import labels_along

ATTRIBUTE = "report"
C = TypeVar("C", bound=Comparison[Any])


@dataclass(frozen=True)
class ReportContext:
    """Plain values, which the results keep so that a report needs neither the file nor its data."""

    title: str = ""
    description: str = ""
    feature: Sequence[GridPoint] = ()
    """The grid points that the user wants drawn in detail."""
    sentences: Sequence[str] = ()
    """They follow the findings."""
    cautions: Sequence[str] = ()
    """On the data, the assessment and the conditioning, the weightiest first."""
    points: Mapping[str, list[Any]] | None = None
    """The columns of the table of named points."""
    fit: Mapping[str, Any] | None = None
    """The stock-recruit fit behind the first operating model, from `Dataset.to_dict`."""
    asked: Mapping[str, Any] = field(default_factory=dict)
    """The keys of `[report]` other than `feature`."""

    @classmethod
    def of(cls, results: xr.Dataset) -> Self:
        """Read what some results keep. Those made from Python keep none."""
        return cls(**json.loads(results.attrs.get(ATTRIBUTE, "{}")))

    def asking(self, options: ReportOptions) -> Self:
        """Return it with those keys that were given in a `[report]`."""
        given = options.model_dump(mode="json", exclude_unset=True)
        feature = given.pop("feature", self.feature)
        return replace(self, feature=feature, asked={**self.asked, **given})

    @cached_property
    def options(self) -> ReportOptions:
        return ReportOptions(**self.asked)

    def attributes(self) -> dict[str, str]:
        """Return it as the results keep it."""
        return {ATTRIBUTE: json.dumps(asdict(self))}

    def evaluation(self, kind: type[C], job: Any, results: xr.Dataset) -> C:
        """Return the comparison of a simulation's strategies, as the study asks for it."""
        risk = self.options.accepted_risk
        featured = self.featured(results)
        return kind(job, results, featured, questions=self.options.questions, given_risk=risk)

    def featured(self, results: xr.Dataset) -> list[GridPoint]:
        """Return the featured points that the results have."""
        return [labels for labels in self.feature if not _absent(labels, results)]

    def absent(self, results: xr.Dataset) -> list[str]:
        """Name each featured label that the results lack."""
        names = (name for labels in self.feature for name in _absent(labels, results))
        return list(dict.fromkeys(names))


def _absent(labels: GridPoint, results: xr.Dataset) -> list[str]:
    return [
        words.point({dim: label})
        for dim, label in labels.items()
        if dim not in results.attrs["grid"] or label not in labels_along(results, dim)
    ]
