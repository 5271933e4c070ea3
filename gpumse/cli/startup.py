"""Loading the libraries for a command that has its process to itself."""

import atexit
import gc
import importlib
import sys
from collections.abc import Callable
from types import FunctionType

_STACK_SLOTS = 70_000
_COLLECTIONS_TO_A_FULL_ONE = 30


def load_for_good(module: str) -> None:
    """Import a module, and keep the garbage collector off all that it brings, even at the exit.

    A process that already has the libraries is a caller's own, and is left as it is.
    """
    if "xarray" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        _with_room(_load)(module)
    finally:
        gc.freeze()
        gc.enable()
    # Python spaces full collections by the objects that it tracks, and now sees few.
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, max(old, _COLLECTIONS_TO_A_FULL_ONE))
    atexit.register(gc.freeze)


def _load(module: str) -> None:
    importlib.import_module(module)


def _with_room(function: Callable[[str], None]) -> Callable[[str], None]:
    """Return the function with so large a frame that Python leaves room after it for all it calls.

    CPython keeps frames in blocks of 16 kB, and maps and unmaps one whenever a call crosses the
    end of the last. Deeply nested imports do so some ten thousand times.
    """
    return FunctionType(function.__code__.replace(co_stacksize=_STACK_SLOTS), function.__globals__)
