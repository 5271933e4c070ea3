"""How an F is put into effect: in one way for all fleets, or in its own way for each."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from gpumse.errors import InputError, suggest
from gpumse.population.biology import Quantity

Control = Literal["effort"] | Quantity
"""Directly, or as the TAC that a forecast gives for it."""


def checked_controls(given: Any, direct: str = "effort") -> Any:
    """Return one control or a table of them, if each is a TAC's quantity or the `direct` one."""
    allowed = ("catch", "landings", direct)
    table = {(str(n),): one for n, one in given.items()} if isinstance(given, dict) else {(): given}
    for key, one in table.items():
        if not isinstance(one, str) or one not in allowed:
            raise InputError(f"must be 'catch', 'landings' or '{direct}', but is {one!r}", key)
    if {"catch", "landings"} <= set(table.values()):
        raise InputError("a stock's TACs must all count the catch, or all the landings; choose one")
    return {str(name): one for name, one in given.items()} if isinstance(given, dict) else given


Controls = Annotated[Control | dict[str, Control], BeforeValidator(lambda x: checked_controls(x))]


def tac_quantity(controls: Mapping[str, str]) -> Quantity | None:
    """Return what the TACs among some fleets' controls count, if there are any."""
    quantities: tuple[Quantity, ...] = ("catch", "landings")
    return next((one for one in quantities if one in controls.values()), None)


def fleets_on_effort(controls: Mapping[str, str] | None, fleets: Sequence[Any]) -> frozenset[int]:
    """Return the positions of the fleets that have no TAC, where others have one."""
    if controls is None:
        return frozenset()
    names = [str(fleet) for fleet in fleets]
    for name in controls:
        if name not in names:
            raise InputError(f"is no fleet; {suggest(name, names)}", (name,))
    if lacking := [name for name in names if name not in controls]:
        raise InputError(f"must name every fleet; add {', '.join(lacking)}")
    quantity = tac_quantity(controls)
    return frozenset(at for at, name in enumerate(names) if quantity not in (None, controls[name]))
