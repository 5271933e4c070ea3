"""Timing rivals side by side. Machines are noisy, so only ratios within one run mean much."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

BY_HAND = "Numba, vectorised by hand"


@dataclass(frozen=True)
class Contender:
    """`run` does so many `units` of work. It is called once, untimed, to compile."""

    run: Callable[[], object]
    units: float


def race(contenders: Mapping[str, Contender], rounds: int = 3) -> dict[str, float]:
    """Units per CPU-second over all threads: each one's best round, taking turns."""
    for contender in contenders.values():
        contender.run()
    rates = dict.fromkeys(contenders, 0.0)
    for _ in range(rounds):
        for name, contender in contenders.items():
            started = time.process_time()
            contender.run()
            rates[name] = max(rates[name], contender.units / (time.process_time() - started))
    return rates


def best_width(run: Callable[[int], object], widths: Sequence[int] = (16, 32, 64, 128)) -> int:
    """Return the number of lanes at which a peer that is vectorised by hand is fastest."""
    rates = race({width: Contender(partial(run, width), 1) for width in widths}, rounds=5)
    return max(rates, key=rates.get)


def show(title: str, unit: str, rates: Mapping[str, float], against: str) -> None:
    """Print a Markdown table of the rates, and of each as a multiple of one of them."""
    print(f"\n{title}\n\n| | {unit} per CPU-second | x {against} |\n|---|---:|---:|")
    for name, rate in rates.items():
        print(f"| {name} | {rate:,.0f} | {rate / rates[against]:.3g} |")


def wall_seconds(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started
