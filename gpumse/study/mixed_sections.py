"""The sections of a mixed fishery's study file, made whole for each stock."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import PlainValidator

from gpumse.assessment.monte_carlo import Uncertainty
from gpumse.conditioning import Conditioning
from gpumse.conditioning.assessed import Assessment
from gpumse.conditioning.builder import ModelBuilder
from gpumse.conditioning.references import names_a_point, with_points
from gpumse.errors import InputError, suggest
from gpumse.formats import Data
from gpumse.parameters import Spec
from gpumse.parameters.alternatives import is_grid
from gpumse.population.stock import Stock

_BY_STOCK = ("limit", "ssb_msy", "fmsy", "recovery_ssb")


class StockFromData(Spec):
    """The sections that make one stock of a mixed fishery, as they make that of any study."""

    data: Data
    """The stock's files."""
    assessment: Assessment | None = None
    """How the data are assessed. By default they must hold another tool's numbers and F."""
    uncertainty: Uncertainty | None = None
    """Errors in the data, so that each replicate starts from an assessment of its own."""
    conditioning: Conditioning | None = None
    """Which part of the past the future is like. By default its own defaults hold."""


def _is_from_data(value: Any) -> bool:
    return isinstance(value, Mapping) and not value.keys().isdisjoint(StockFromData.model_fields)


def _either_source(value: Any) -> Any:
    if isinstance(value, Stock | StockFromData):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"expected a stock, but got {str(value)[:60]!r}")
    return (StockFromData if _is_from_data(value) else Stock)(**value)


StockSource = Annotated[Stock | StockFromData, PlainValidator(_either_source)]


def table_at(fields: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return a section that cannot be a grid as a whole."""
    table = fields.get(name, {})
    if not isinstance(table, dict) or is_grid(table):
        raise InputError("must be a table; put any grid on the keys inside", (name,))
    return table


def builders_of(fields: Mapping[str, Any]) -> dict[str, ModelBuilder]:
    """Return what makes each stock and its named points."""
    stocks = table_at(fields, "stocks")
    points = table_at(fields, "points")
    for name in (name for name in points if name not in stocks):
        cure = f"points go by stock, as in [points.cod]; {suggest(name, stocks)}"
        raise InputError(f"there is no stock '{name}'; {cure}", ("points", name))
    builders = {}
    for name, given in stocks.items():
        sections = dict(given) if _is_from_data(given) else {"stock": given}
        sections |= {"points": points.get(name, {}), "run": fields.get("run", {})}
        with within_stock(name):
            builders[name] = ModelBuilder.of(sections)
            _ = builders[name].spec  # now, while paths are relative to the study file
    return builders


@contextmanager
def within_stock(name: str) -> Iterator[None]:
    """Give an `InputError` about a section of one stock the key that it has in a mixed study."""

    def placed(error: InputError) -> InputError:
        first, *rest = error.key or ("stock",)
        if first == "points":
            return InputError(error.message, (first, name, *rest))
        if first == "stock" or first in StockFromData.model_fields:
            inner = rest if first == "stock" else error.key
            return InputError(error.message, ("stocks", name, *inner))
        return InputError(error.message.replace("[points]", f"[points.{name}]"), error.key)

    try:
        yield
    except InputError as error:
        raise error.reworded(placed) from None


def settled(fields: Mapping[str, Any], builders: Mapping[str, ModelBuilder]) -> dict[str, Any]:
    """Return a study's fields with a whole procedure for each stock, and numbers for points."""

    def with_own_points(value: Any, name: str, *key: str) -> Any:
        with within_stock(name):
            return with_points(value, builders[name].point, key)

    given = dict(fields)
    given["stocks"] = {
        name: with_own_points(stock, name, "stocks", name)
        for name, stock in fields["stocks"].items()
    }
    own = table_at(fields, "procedures")
    shared = given.pop("procedure", None)
    for name in (name for name in own if name not in builders):
        raise InputError(
            f"there is no stock '{name}'; {suggest(name, builders)}", ("procedures", name)
        )
    given["procedures"] = {
        name: with_own_points(_procedure(shared, own.get(name), name), name, "procedures", name)
        for name in builders
    }

    def of_each_stock(value: Any, *key: str) -> Any:
        if not names_a_point(value) or is_grid(value):
            return value
        table = dict.fromkeys(builders, value) if "point" in value else value
        return {
            name: with_own_points(item, name, "statistics", *key) if name in builders else item
            for name, item in table.items()
        }

    def with_stock_points(table: dict[str, Any], *key: str) -> dict[str, Any]:
        return table | {
            name: of_each_stock(table[name], *key, name)
            for name in _BY_STOCK
            if isinstance(table.get(name), dict)
        }

    if isinstance(statistics := fields.get("statistics"), dict):
        given["statistics"] = with_stock_points(statistics)
        if isinstance(added := statistics.get("own"), dict):
            given["statistics"]["own"] = {
                name: with_stock_points(one, "own", name) if isinstance(one, dict) else one
                for name, one in added.items()
            }
    return given


def _procedure(shared: Any, own: Any, name: str) -> Any:
    """Return the shared procedure with a stock's own keys."""
    if shared is None and own is None:
        raise InputError("is required, unless there is a [procedure] for all", ("procedures", name))
    if shared is None or own is None:
        return own if shared is None else shared
    if not (_has_keys(shared) and _has_keys(own)):
        message = "cannot be merged with [procedure] while either is a grid as a whole"
        raise InputError(message, ("procedures", name))
    return merged(shared, own)


def merged(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Return some keys with others in their place.

    Tables of one kind are added to each other, and `false` takes a shared table away.
    """
    both = shared | own
    for key in shared.keys() & own.keys():
        if own[key] is False and isinstance(shared[key], dict) and not is_grid(shared[key]):
            del both[key]
        elif _has_keys(shared[key]) and _has_keys(own[key]):
            is_same_kind = own[key].get("kind", shared[key].get("kind")) == shared[key].get("kind")
            both[key] = merged(shared[key], own[key]) if is_same_kind else own[key]
    return both


def _has_keys(value: Any) -> bool:
    """Whether a value is a table of keys, and not one that stands for numbers."""
    return isinstance(value, dict) and not (is_grid(value) or {"values", "point"} & value.keys())
