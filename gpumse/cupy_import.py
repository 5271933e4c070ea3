"""Makes CuPy safe to import, whoever imports it.

Zarr, Dask and xarray each import CuPy where it is installed, and survive only an ImportError. So a
CuPy that failed in another way would stop every run, even one on a CPU. Importing it ahead of them
would cost every command a second, so this waits in Python's import system for the first of them.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import ClassVar


class CupyFinder:
    """Has CuPy loaded by `_CupyLoader`, and leaves every other module alone."""

    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name == "cupy" else None
        if spec is None:
            return None
        if spec.origin is None:  # an empty folder would import, and then fail on first use
            folders = ", ".join(spec.submodule_search_locations or ())
            raise ImportError(f"{folders} holds no package, as after removing one of two CuPys")
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _CupyLoader(name, spec.origin)
        return spec


class _CupyLoader(SourceFileLoader):
    """Gives CuPy a writable cache, and raises any failure as an ImportError."""

    failure: ClassVar[Exception | None] = None
    """Kept, because a second try would meet half-loaded extensions and hide the cause."""

    def exec_module(self, module: ModuleType) -> None:
        from gpumse.caches import give_cupy_a_cache  # here, so that importing gpumse stays quick

        if self.failure is None:
            try:
                give_cupy_a_cache()
                super().exec_module(module)
                return
            except Exception as error:
                _CupyLoader.failure = error
        # Left behind, CuPy's parts could be imported without it.
        for name in [name for name in list(sys.modules) if name.startswith("cupy.")]:
            del sys.modules[name]
        raise ImportError(f"{type(self.failure).__name__}: {self.failure}") from self.failure
