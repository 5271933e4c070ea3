"""Every benchmark, or the named ones: `python -m benchmarks [NAME ...]`."""

import importlib
import sys

from gpumse.compute import get_backend

NAMES = (
    "multiannual_tac",
    "advice_rule",
    "other_stocks",
    "engines",
    "mixed_fishery",
    "reference_points",
    "assessment_in_loop",
    "state_space",
    "monte_carlo_adapt",
    "plans",
    "limits",
    "scaling",
    "commands",
    "flstock",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()}; choose from {', '.join(NAMES)}.")
    print(f"native: {get_backend('native').describe()}")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
