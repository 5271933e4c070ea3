"""Fisheries management strategy evaluation on GPUs and CPUs."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from gpumse.cupy_import import CupyFinder
from gpumse.version import __version__ as __version__

if TYPE_CHECKING:
    from gpumse._api import *  # noqa: F403

sys.meta_path.insert(0, CupyFinder())


def __getattr__(name: str) -> Any:
    """The public names load on first use, so that the command starts at once."""
    if name == "__all__" or not name.startswith("_"):
        imported = vars(importlib.import_module("gpumse._api"))
        api = {key: value for key, value in imported.items() if callable(value)}
        if name == "__all__":
            return sorted(api)
        if name in api:
            return api[name]
    raise AttributeError(f"module 'gpumse' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
