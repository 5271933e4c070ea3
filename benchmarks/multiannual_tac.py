"""Celtic Sea cod under a five-year TAC, random numbers and statistics included."""

from functools import partial

from benchmarks.peers import jax_cod, numba_cod
from benchmarks.peers.cod import PERIOD, TARGET, YEARS
from benchmarks.stocks import MULTIANNUAL_TAC, agree, cod, simulate
from benchmarks.timing import Contender, race, show


def contenders() -> dict[str, Contender]:
    ours = partial(simulate, cod(ssb=TARGET), MULTIANNUAL_TAC, YEARS)
    job = (PERIOD, TARGET, YEARS)
    runs = {
        "native, float64": (partial(ours, "native", 64), 48_000),
        "native, float32": (partial(ours, "native", 32), 64_000),
        "numpy, float64": (partial(ours, "numpy", 64), 2048),
        "Numba": (partial(numba_cod.multiannual_tac, 1, *job), 8192),
        "JAX": (partial(jax_cod.multiannual_tac, 128, *job), 8192),
        "Numba, vectorised by hand": (partial(numba_cod.multiannual_tac, 16, *job), 32_768),
    }
    agree({name: run(2048) for name, (run, _) in runs.items()})
    return {name: Contender(partial(run, n), n * YEARS) for name, (run, n) in runs.items()}


def main() -> None:
    rates = race(contenders())
    show("Multi-annual TAC", "replicate-years", rates, max(("Numba", "JAX"), key=rates.get))


if __name__ == "__main__":
    main()
