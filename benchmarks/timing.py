"""Timing rivals side by side. Machines are noisy, so only ratios within one run mean much."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

BY_HAND = "Numba, vectorised by hand"
WIDTHS = (16, 32, 64, 128)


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


def at_every_width(run: Callable[[int], object], units: float) -> dict[str, Contender]:
    """Enter a peer that is vectorised by hand once for each number of lanes that may suit it."""
    return {f"{BY_HAND}, {width} lanes": Contender(partial(run, width), units) for width in WIDTHS}


def with_best_width(rates: Mapping[str, float]) -> dict[str, float]:
    """Keep only the best of that peer's rates."""
    others = {name: rate for name, rate in rates.items() if not name.startswith(BY_HAND)}
    return others | {BY_HAND: max(rate for name, rate in rates.items() if name not in others)}


def show(title: str, unit: str, rates: Mapping[str, float], against: str) -> None:
    """Print a Markdown table of the rates, and of each as a multiple of one of them."""
    print(f"\n{title}\n\n| | {unit} per CPU-second | x {against} |\n|---|---:|---:|")
    for name, rate in rates.items():
        print(f"| {name} | {rate:,.0f} | {rate / rates[against]:.3g} |")


def wall_seconds(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started
