"""Celtic Sea cod under a five-year TAC, random numbers and statistics included."""

from functools import partial

from benchmarks.peers import jax_cod, numba_cod
from benchmarks.peers.cod import PERIOD, TARGET, YEARS
from benchmarks.stocks import MULTIANNUAL_TAC, agreeing_contenders, cod, simulate
from benchmarks.timing import BY_HAND, Contender, race, show, with_best_width


def contenders() -> dict[str, Contender]:
    ours = partial(simulate, cod(ssb=TARGET), MULTIANNUAL_TAC, YEARS)
    job = (PERIOD, TARGET, YEARS)
    runs = {
        "fused, float64": (partial(ours, "native", 64), 64_000),
        "fused, float32": (partial(ours, "native", 32), 64_000),
        "eager, float64": (partial(ours, "native", 64, engine="eager"), 32_000),
        "eager, float32": (partial(ours, "native", 32, engine="eager"), 64_000),
        "numpy, float64": (partial(ours, "numpy", 64), 2048),
        "Numba": (partial(numba_cod.multiannual_tac, 1, *job), 8192),
        "JAX": (partial(jax_cod.multiannual_tac, 128, *job), 8192),
    }
    return agreeing_contenders(
        runs, lambda width, count: numba_cod.multiannual_tac(width, *job, count), YEARS, 2048
    )


def main() -> None:
    rates = with_best_width(race(contenders(), rounds=5))
    show("Multi-annual TAC", "replicate-years", rates, BY_HAND)


if __name__ == "__main__":
    main()
