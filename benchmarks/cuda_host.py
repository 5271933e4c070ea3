"""The host's own work in a run on `cuda`, with the device's left out. Needs no GPU.

    python -m benchmarks.cuda_host

It runs on the tests' stand-in for the driver, so it needs the extra test-cuda. A large launch does
nothing, and the time of any other and of taking memory is not counted.
"""

import mmap
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from tests.cuda.standin import runtime

MAX_THREADS = 2048


class IdleDevice(runtime.StandIn):
    seconds = 0.0

    def _launch(self, function: int, *configuration: Any) -> None:
        if np.prod(configuration[:6]) > MAX_THREADS:
            self.counts["launches"] += 1
        else:
            self._uncounted(super()._launch, function, *configuration)

    def _fill(self, *arguments: Any) -> None:
        self._uncounted(super()._fill, *arguments)

    def _uncounted(self, work: Callable[..., None], *arguments: Any) -> None:
        started = time.process_time()
        work(*arguments)
        self.seconds += time.process_time() - started


def untouched(allocations: dict[int, Any], size: int) -> int:
    memory = mmap.mmap(-1, max(size, 1), flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    address = np.frombuffer(memory, np.uint8).ctypes.data
    allocations[address] = memory
    return address


def main() -> None:
    device = IdleDevice()
    device.install()
    import gpumse as gm  # after the stand-in, as it imports CuPy
    from benchmarks import advice_rule
    from benchmarks.stocks import MULTIANNUAL_TAC, STATISTICS, cod

    jobs = {
        "advice rule": (cod(f=0.3), advice_rule.procedure(0.3, advice_rule.TRIGGER), 30),
        "multi-annual TAC": (cod(ssb=30_000), MULTIANNUAL_TAC, 200),
    }
    print("| | replicates | years | launches | host ns a replicate-year |\n|---|--:|--:|--:|--:|")
    with mock.patch.multiple(runtime, MEMORY=16 << 30, _allocate=untouched):
        for name, (stock, procedure, years) in jobs.items():
            for replicates in (2**20, 10 * 2**20):
                options = {"years": years, "replicates": replicates, "statistics": STATISTICS}
                seconds = []
                for _ in range(3):
                    launched = device.counts["launches"]
                    started = time.process_time() - device.seconds
                    gm.simulate(
                        stock, procedure, **options, save=(), backend="cuda", engine="fused"
                    )
                    seconds.append(time.process_time() - device.seconds - started)
                launches = device.counts["launches"] - launched
                cost = 1e9 * min(seconds) / (replicates * years)
                print(
                    f"| {name} | {replicates:,} | {years} | {launches} | {cost:.2f} |", flush=True
                )


if __name__ == "__main__":
    main()
