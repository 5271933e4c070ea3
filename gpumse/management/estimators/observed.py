"""The sampled data of a closed loop as a labelled Dataset, on the host."""

import numpy as np
import xarray as xr

from gpumse.assessment import Series
from gpumse.compute import Array, Lanes, get_backend
from gpumse.management.observation.catch_at_age import AssessmentData


def observed_dataset(lanes: Lanes, data: AssessmentData) -> xr.Dataset:
    """Return what `Data.load` would, with the lanes along `replicate`, numbered from 0."""
    inputs = data.inputs
    layout = inputs.layout
    years = inputs.years
    index_years = range(years.start, years.stop + any(one.is_ahead for one in layout.series))
    columns = slice(*(year - inputs.first_index_year for year in (years.start, index_years.stop)))

    def on_host(values: Array) -> Array:
        return np.moveaxis(lanes.backend.to_host(lanes.spread(values)), -1, 0).astype(float)

    def by_fleet(values: Array) -> Array:
        host = lanes.backend.to_host(lanes.spread(values[:, columns]))
        return np.moveaxis(layout.by_fleet_and_age(get_backend("numpy", 64), host), -1, 0)

    tables = {
        "catch_numbers": inputs.catch_numbers,
        "natural_mortality": inputs.natural_mortality,
        **inputs.biology,
    }
    if inputs.catch_numbers_weight is not None:
        tables["catch_numbers_weight"] = inputs.catch_numbers_weight
    dataset = xr.Dataset(
        {name: (("replicate", "year", "age"), on_host(table)) for name, table in tables.items()},
        {"replicate": range(lanes.size), "year": list(years), "age": list(layout.ages)},
    )
    if data.weight_error is not None:
        for name in ("stock_weight", "catch_weight"):
            dataset[name] = dataset[name] * on_host(data.weight_error)[:, None]
    if not layout.series:
        return dataset
    dataset = dataset.assign_coords(fleet=list(layout.fleets), index_year=list(index_years))
    dims = ("replicate", "fleet", "index_year", "age")
    index = xr.DataArray(by_fleet(inputs.index), dims=dims)
    of_series = {(one.fleet, one.age): one for one in layout.series}
    cells = [
        [of_series.get((fleet, age), Series(fleet, age)) for age in range(len(layout.ages))]
        for fleet in range(len(layout.fleets))
    ]
    has_ages, is_plus, is_ahead = (
        xr.DataArray([[getattr(one, name) for one in row] for row in cells], dims=("fleet", "age"))
        for name in ("has_ages", "is_plus_group", "is_ahead")
    )
    is_due = is_ahead | xr.DataArray(np.less(index_years, years.stop), dims="index_year")
    index = index.where((index >= 0) & is_due)
    dataset["index"] = index.where(has_ages & ~is_plus)
    dataset["biomass_index"] = index.where(~has_ages).isel(age=0)
    if is_plus.any():
        dataset["plus_group_index"] = index.where(is_plus)
    if inputs.index_weight is not None:
        dataset["index_weight"] = dims, by_fleet(inputs.index_weight)
    timing = {one.fleet: (one.start, one.end) for one in layout.series}
    start, end = np.transpose([timing.get(fleet, (0, 1)) for fleet in range(len(layout.fleets))])
    return dataset.assign(survey_start=("fleet", start), survey_end=("fleet", end))
