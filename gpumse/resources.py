"""Where the kernel headers and the examples are: in the package if installed, else beside it."""

from pathlib import Path


def _folder(name: str) -> Path:
    package = Path(__file__).parent
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parent / name


KERNELS = _folder("kernels")
EXAMPLES = _folder("examples")
"""The folder of the example studies and their data, as a `pathlib.Path`."""
