"""The assessment that `gpumse init` starts from, and the one that it puts in the loop."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumse.assessment import Adapt, Method, StateSpace, Xsa
from gpumse.conditioning.assessed import Assessed, Assessment, assessed
from gpumse.data import summaries
from gpumse.data.labels import labels_where
from gpumse.data.stock_data import named_tables
from gpumse.errors import InputError, brief
from gpumse.formats import Data
from gpumse.reporting import words
from gpumse.study.init.data import choose_ages, has_estimates, has_gaps_in_catch
from gpumse.study.init.proposal import Proposal
from gpumse.variables import Status

_CONFIGURATION = "model.cfg"


@dataclass(frozen=True)
class Source:
    """A stock's data, with any method that fits them."""

    data: xr.Dataset
    method: dict[str, Any] | None = None
    """As a study file writes it."""
    assessed: Assessed | None = None

    @property
    def past(self) -> list[xr.Dataset]:
        """What the stock is conditioned on: the group's own N and F if there are any."""
        is_own = self.assessed is None or has_estimates(self.data)
        return [self.data] if is_own else self.assessed.source()  # type: ignore[union-attr]

    @property
    def name(self) -> str:
        """The method's."""
        return words.method(self.method["kind"]) if self.method else ""


def has_surveys(data: xr.Dataset) -> bool:
    """Whether the data hold catches and any index to which a model could be fitted."""
    indices = (data[name] for name in ("index", "biomass_index") if name in data)
    return "catch_numbers" in data and any(bool((index > 0).any()) for index in indices)


def methods_for(proposal: Proposal, data: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Yield the methods that could fit the data, the best first."""
    if not has_surveys(data):
        return
    if configuration := _configuration(proposal):
        yield {"kind": StateSpace.kind, "config": configuration}
    yield {"kind": StateSpace.kind}
    if not has_gaps_in_catch(data) and labels_where(data["index"] > 0, "age"):
        yield from ({"kind": kind} for kind in (Xsa.kind, Adapt.kind))


def fitted(proposal: Proposal, data: xr.Dataset, method: dict[str, Any]) -> Source:
    """Fit a method, and propose it unless the data have their own N and F."""
    is_own = has_estimates(data)
    if not (is_own or "config" in method or has_gaps_in_catch(data)):
        data = choose_ages(proposal, data)
    if method["kind"] == Xsa.kind:
        method = method | _xsa_settings(data)
    ages = _fbar_ages(proposal, "conditioning" if is_own else "assessment", data, method)
    section = Assessment(method=Method.from_table(method), fbar_ages=ages)
    made = assessed(Data(**proposal.section("data")), section, "auto")
    assert made.fit is not None
    if (status := Status(int(made.fit["status"].max()))) != Status.SOLVED:
        raise InputError(status.name.lower().replace("_", " "))
    source = Source(data, method, made)
    if is_own:
        return source
    why = f"{source.name}, the best that fits these data. It is not the working group's assessment"
    proposal.guess("assessment.method", method, why)
    if "untuned" in made.fit and method["kind"] != StateSpace.kind:
        _replaced_recruits(proposal, made.fit)
    return source


def unfitted(proposal: Proposal, data: xr.Dataset) -> Source:
    """Propose to start from the data's own N and F, without any fit."""
    _fbar_ages(proposal, "conditioning", data, {})
    return Source(data)


def _configuration(proposal: Proposal) -> Path | None:
    path: Path = proposal.section("data")["path"]
    beside = (path if path.is_dir() else path.parent) / _CONFIGURATION
    return beside if beside.is_file() else None


def _xsa_settings(data: xr.Dataset) -> dict[str, Any]:
    """Return a catchability that is level over the oldest ages, and weak shrinkage of F."""
    ages = data["age"].values.tolist()
    indexed = labels_where(data["index"] > 0, "age")
    plateau = max(min(indexed[-1], ages[max(len(ages) - 3, 0)]), ages[0])
    return {"plateau_age": plateau, "shrinkage_se": 1.0, "shrinkage_ages": min(3, len(ages) - 2)}


def _fbar_ages(
    proposal: Proposal, section: str, data: xr.Dataset, method: dict[str, Any]
) -> tuple[int, int]:
    configured = Method.from_table(method).own_fbar_ages if "config" in method else None
    if stated := data.attrs.get("fbar_ages") or configured:
        proposal.add(f"{section}.fbar_ages", list(stated), "As the data's files state them.")
        return stated[0], stated[1]
    tables = named_tables(data)
    if not has_estimates(data):
        tables["catch_numbers"] = tables["catch_numbers"].fillna(0)
    weight = summaries.catch(tables).isel(year=slice(-20, None))
    weight = weight.sum(set(weight.dims) - {"age"})
    ends = np.searchsorted(weight.cumsum().values, float(weight.sum()) * np.array([0.15, 0.85]))
    first, last = data["age"].values[np.minimum(ends, max(data.sizes["age"] - 2, 0))].tolist()
    share = float(weight.sel(age=slice(first, last)).sum() / weight.sum())
    why = (
        f"these ages make {share:.0%} of the recent catch in weight. Every F in this study is a "
        "mean over them, so use the working group's own"
    )
    proposal.guess(f"{section}.fbar_ages", [first, last], why)
    return first, last


def _replaced_recruits(proposal: Proposal, fit: xr.Dataset) -> None:
    blind = (fit["untuned"] > 0) | ~(fit["numbers"].isel(year=-1) > 0)
    if count := int(np.cumprod(blind.any(set(blind.dims) - {"age"}).values[:-2]).sum()):
        ages = brief(fit["age"].values[:count])
        why = f"no index bears on age {ages} in the last year, so the curve stands in there"
        proposal.guess("conditioning.replaced_recruits", count, why)
