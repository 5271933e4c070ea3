"""What only a real GPU can show, mostly on Celtic Sea cod under a five-year TAC.

    python -m benchmarks.gpu bits       the same results however a run is cut up, and as on the CPU
    python -m benchmarks.gpu speed      the wall clock, against the CPU, JAX and numba-cuda
    python -m benchmarks.gpu workloads  other jobs, small and large, against the CPU
    python -m benchmarks.gpu profile    where the host's time goes; a run to give Nsight Compute

Each exits 1 if a check fails. To rehearse without a GPU, give `--backend native` and small sizes.
"""

import argparse
import sys
from collections.abc import Sequence

import gpumse as gm
from benchmarks import gpu_bits, gpu_profile, gpu_speed, gpu_workloads
from benchmarks.peers.cod import YEARS


def main(arguments: Sequence[str] | None = None) -> None:
    options = vars(_parser().parse_args(arguments))
    try:
        faults = options.pop("run")(**options)
    except gm.GpumseError as error:
        faults = [str(error)]
    if faults:
        sys.exit("\n".join(f"FAILED: {fault}" for fault in faults))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.gpu",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(required=True)

    def command(name: str, replicates: int, years: int) -> argparse.ArgumentParser:
        added = commands.add_parser(name)
        added.add_argument("--backend", default="cuda", help="the backend on trial (%(default)s)")
        added.add_argument("--replicates", type=int, default=replicates, help="(%(default)s)")
        added.add_argument("--years", type=int, default=years, help="(%(default)s)")
        return added

    bits = command("bits", (1 << 17) + 1, YEARS)
    bits.set_defaults(run=gpu_bits.check)
    bits.add_argument("--block", type=int, default=20_001, help="of the run that is cut up")
    bits.add_argument("--reference", default="native", help="the backend to agree with")

    speed = command("speed", 1 << 20, YEARS)
    speed.set_defaults(run=gpu_speed.measure)
    speed.add_argument("--rounds", type=int, default=5, help="timed runs of each (%(default)s)")
    speed.add_argument("--peers", nargs="*", choices=gpu_speed.PEERS, default=gpu_speed.PEERS)
    speed.add_argument("--studies", nargs="*", default=gpu_speed.STUDIES, help="files to time too")

    known = list(gpu_workloads.WORKLOADS)
    workloads = commands.add_parser("workloads")
    workloads.set_defaults(run=gpu_workloads.measure)
    workloads.add_argument("--backend", default="cuda", help="the backend on trial (%(default)s)")
    workloads.add_argument("--replicates", type=int, help="in place of each job's two sizes")
    workloads.add_argument("--rounds", type=int, default=3, help="timed runs of each (%(default)s)")
    workloads.add_argument("--only", dest="names", nargs="+", choices=known, default=known)

    command("profile", 1 << 20, 10).set_defaults(run=gpu_profile.show)
    return parser


if __name__ == "__main__":
    main()
