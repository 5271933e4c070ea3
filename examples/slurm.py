"""One simulation over many SLURM jobs, with dask-jobqueue.

    python slurm.py --interface ib0 [--queue NAME] [--out DIR] [--gpu] [--dry-run]

Install dask-jobqueue and cryptography first; gpumse depends on neither. DIR and this Python
environment must be on a disk that the nodes share. Run the same command again to finish a run that
was stopped, or with more replicates to extend one.
"""

import argparse
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Client

import gpumse as gm

# Celtic Sea cod, from Table 1 of Marchal and Horwood (1995).
NOISE = gm.Lognormal(sigma=0.813)
STOCK = gm.Stock(
    ages=range(1, 8),
    natural_mortality=0.2,
    selectivity=[0.175, 0.995, 0.969, 1.0, 0.806, 0.825, 0.825],
    catch_weight=[0.882, 2.092, 4.815, 7.123, 9.371, 11.515, 15.06],
    stock_weight=[0.647, 1.565, 4.547, 6.883, 9.22, 11.161, 14.4],
    maturity=[0, 0.05, 1, 1, 1, 1, 1],
    recruitment=gm.Recruitment(curve=gm.Constant(recruits=3000), noise=NOISE),
    start=gm.Equilibrium(ssb=30_000, noise=NOISE),
)
PROCEDURE = gm.Procedure(
    estimator=gm.NoisyNumbers(cv=0.3),
    rule=gm.MultiannualTac(period=gm.each("period", [1, 3, 5]), target_ssb=30_000),
)


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default="results")
    parser.add_argument("--replicates", type=int, default=10_000_000)
    parser.add_argument("--interface", required=True, help="the cluster's private network")
    parser.add_argument("--queue", help="the SLURM partition")
    parser.add_argument("--jobs", type=int, default=8)
    parser.add_argument("--cores", type=int, default=16, help="of each job without a GPU")
    parser.add_argument("--gpu", action="store_true", help="give each job one GPU")
    parser.add_argument("--dry-run", action="store_true", help="print the job script, and stop")
    return parser.parse_args()


def make_cluster(given):
    cores = 1 if given.gpu else given.cores
    return SLURMCluster(
        queue=given.queue,
        cores=cores,
        processes=cores,  # processes do not wait for each other's interpreter, as threads do
        memory="16GB",
        walltime="01:00:00",
        job_extra_directives=["--gres=gpu:1"] if given.gpu else [],
        worker_extra_args=[
            # A worker hands on its work and ends before SLURM would kill it.
            *("--lifetime", "55m", "--lifetime-stagger", "3m"),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        ],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        # The nodes must reach the scheduler, and whoever can do so can run code. So it listens on
        # one network only, and admits only those who hold a key made for this run.
        interface=given.interface,
        security=True,
        shared_temp_directory=str(given.out.absolute().parent),
    )


def show_progress(done, lanes):
    print(f"\r{done / lanes:.0%} done", end="", flush=True)


if __name__ == "__main__":
    given = parse_arguments()
    with make_cluster(given) as cluster:
        if given.dry_run:
            print(cluster.job_script())
            raise SystemExit
        cluster.adapt(minimum_jobs=given.jobs, maximum_jobs=given.jobs)  # replaces those that end
        with Client(cluster) as client:
            results = gm.simulate(
                STOCK,
                PROCEDURE,
                years=50,
                replicates=given.replicates,
                statistics=gm.Performance(limit=4000),
                save=[],
                backend="cuda" if given.gpu else "native",
                out=given.out,
                resume=True,
                client=client,
                progress=show_progress,
            )
    print(f"\n{results[['prob_below', 'prob_below_se', 'mean_catch']].to_dataframe()}")
