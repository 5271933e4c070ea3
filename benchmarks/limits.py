"""How near each workload comes to a loop that does only its costly operations.

The counts come from the kernels themselves, rebuilt with counters. They include lanes that idle
while their neighbours converge, and leave out NumPy's few operations.
"""

import ctypes
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks import advice_rule, assessment_in_loop
from benchmarks.monte_carlo_adapt import hake
from benchmarks.peers.cod import TARGET
from benchmarks.stocks import MULTIANNUAL_TAC, cod, simulate
from benchmarks.timing import Contender, race
from gpumse.assessment.monte_carlo.driver import run_monte_carlo
from gpumse.compute import Kernel, Reals, get_backend
from gpumse.compute.toolchain import Toolchain
from gpumse.ensemble import Execution, Run, run
from gpumse.ensemble.engine import Engine
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES, KERNELS
from gpumse.study.file import read_study

OPERATIONS = ("exponentials", "logs", "divisions", "survival ratios")
LOOP = Kernel(
    "repeat_operation",
    str(Path(__file__).with_suffix(".h")),
    inputs={"x": Reals()},
    integers=("rounds", "OPERATION"),
    outputs={"total": Reals()},
    twin=None,
    example=None,
    vectors=2,
)
COUNTERS = {
    "FN Real reduced_expm1(Real x, Real k) {": "{} counted[0] += WIDTH;",
    "FN Real log_of_normal(Real x, Real shift = Real{}) {": (
        "{} counted[1] += WIDTH; counted[2] -= WIDTH;"  # a log's time includes its division
    ),
    "FN Real log_from(Bits rounded, Real s) {": "{} counted[1] += WIDTH; counted[2] -= WIDTH;",
    "FN Ratios survival_ratios(Real z) {": (  # a rough one counts as its division alone
        "{} if (ACCURACY == EXACT) counted[3] += WIDTH, counted[2] -= WIDTH;"
    ),
    "#define OPERATOR(Type, op)": "extern long long counted[4];\n{}",
    "friend FN Type operator op(Type a, Type b) {": ("{} if (*#op == '/') counted[2] += WIDTH;"),
}
"""What each line of a header becomes."""
TAKE = """namespace gpumse {
long long counted[4];
ENTRY Size take(int i) { Size n = counted[i]; counted[i] = 0; return n; }
}"""


def workloads(precision: int) -> dict[str, Contender]:
    five_yearly = cod(ssb=TARGET), MULTIANNUAL_TAC
    yearly = cod(f=0.25), advice_rule.procedure(advice_rule.F_TARGET, advice_rule.TRIGGER)
    monte_carlo = hake()
    plans = read_study(EXAMPLES / "herring_risk.toml").job
    plans = Grid.select(
        plans, {"foresight": True, "catch_limit": "none", "overrun": 1.0, "rho": 0.0}
    )
    settings = Run(replicates=16_000, backend="native", precision=precision, workers=1)
    return {
        "Multi-annual TAC, a replicate-year": Contender(
            partial(simulate, *five_yearly, 200, "native", precision, 32_000), 200 * 32_000
        ),
        "Advice rule, a replicate-year": Contender(
            partial(simulate, *yearly, 30, "native", precision, 160_000), 30 * 160_000
        ),
        "Assessment in the loop, a replicate-year": Contender(
            partial(assessment_in_loop.simulate, 4160, precision=precision), 20 * 4160
        ),
        "Monte Carlo ADAPT, a replicate": Contender(
            partial(run_monte_carlo, monte_carlo, settings, Execution()), 16_000
        ),
        "Batched plans, a replicate": Contender(
            partial(run, plans, settings.replace(save=["loss"])), 16_000
        ),
    }


def with_counters(text: str) -> str:
    """A kernel's source that counts its operations, and gives them up through `take`."""
    # A kernel may not include a header, so the lines are looked for in the files.
    headers = "".join(path.read_text(encoding="utf-8") for path in KERNELS.rglob("*.h"))
    for line, counting in COUNTERS.items():
        if headers.count(line) != 1:
            raise LookupError(f"the headers must hold {line!r} once; mend COUNTERS in {__file__}")
        text = text.replace(line, counting.format(line))
    return text + TAKE


def count(work: Callable[[], object]) -> np.ndarray:
    libraries = {}
    load = Toolchain.load

    def load_counting(toolchain: Toolchain, text: str) -> ctypes.CDLL:
        text = with_counters(text)
        libraries[text] = load(toolchain, text)
        libraries[text].take.restype = ctypes.c_longlong
        return libraries[text]

    get_backend.cache_clear()
    # Both engines call the same solvers, and the eager one's are the simpler to count.
    eager = mock.patch("gpumse.ensemble.runner.choose_engine", return_value=Engine())
    with mock.patch.object(Toolchain, "load", load_counting), eager:
        work()
    get_backend.cache_clear()
    return np.array([sum(library.take(i) for library in libraries.values()) for i in range(4)])


def main() -> None:
    for precision in (64, 32):
        jobs = workloads(precision)
        backend = get_backend("native", precision)
        loop = partial(backend.launch, LOOP, x=backend.full(3200, 1.5), rounds=5000)
        loops = {
            name: Contender(partial(loop, OPERATION=i), 3200 * 5000 * 6)
            for i, name in enumerate(OPERATIONS)
        }
        rates = race(jobs | loops)
        costs = np.array([1e9 / rates[name] for name in OPERATIONS])
        print(f"\nfloat{precision}, ns for each of {OPERATIONS}: {costs.round(2)}\n")
        print(f"| | {' | '.join(OPERATIONS)} | their ns | our ns | share |\n|---|" + "---:|" * 7)
        for name, job in jobs.items():
            counts = count(job.run) / job.units
            ours = 1e9 / rates[name]
            cells = " | ".join(f"{value:,.0f}" for value in (*counts, counts @ costs, ours))
            print(f"| {name} | {cells} | {counts @ costs / ours:.0%} |")


if __name__ == "__main__":
    main()
