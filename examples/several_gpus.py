"""One study on every GPU of a machine, with dask-cuda.

    python several_gpus.py [STUDY.toml] [--out DIR] [--replicates N]

Install dask-cuda first; gpumse does not depend on it. Run the same command again to finish a run
that was stopped, or with more replicates to extend one.
"""

import argparse
from pathlib import Path

from dask_cuda import LocalCUDACluster

from gpumse.cli import main

# Dask has no passwords: whoever reaches its ports can run code. Port 0 is any free one.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}

if __name__ == "__main__":  # each worker imports this file
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", nargs="?", default=Path(__file__).with_name("celtic_cod.toml"))
    parser.add_argument("--out", default="results")
    parser.add_argument("--replicates", default="10000")
    given = parser.parse_args()

    # One worker for each GPU; CUDA_VISIBLE_DEVICES chooses among them.
    with LocalCUDACluster(**LOOPBACK) as cluster:
        main(
            [
                *("run", str(given.study), "--out", given.out, "--replicates", given.replicates),
                *("--backend", "cuda", "--precision", "32", "--save", "none", "--resume"),
                *("--scheduler", cluster.scheduler_address),
            ]
        )
