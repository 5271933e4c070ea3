"""Real processes that are killed, interrupted, or run out of disk."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster

import gpumse as gm
from gpumse.cli import main
from gpumse.compute import free_memory
from gpumse.ensemble import schedulers
from tests.ensemble import children
from tests.ensemble.jobs import assert_same, contents

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits"),
]

ROOT = Path(__file__).parents[2]
PATIENCE = 120
RULE = """
import contextlib, os, pathlib, signal, time
import gpumse as gm

@gm.rule
def troubled(outlook, share=0.2):
    here = pathlib.Path({here!r})
    if len(list(here.glob("out/chunks/*-*"))) >= 2:
        with contextlib.suppress(FileNotFoundError):
            (here / "die").unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        if (here / "dawdle").exists():
            (here / "dawdling").touch()
            time.sleep(0.5)
    return share * outlook.ssb
"""


@pytest.fixture(scope="module")
def start():
    """Starts a function in a process forked from one that has already imported everything."""
    context = multiprocessing.get_context("forkserver")
    started = []
    context.set_forkserver_preload(["gpumse._api", "gpumse.study.file", "dask.array", "pytest"])

    def start(function, *arguments):
        started.append(context.Process(target=function, args=arguments))
        started[-1].start()
        return started[-1]

    yield start
    for process in started:
        process.kill()


def exit_code(process, patience=PATIENCE):
    process.join(patience)
    return process.exitcode


def wait_for(path):
    deadline = time.monotonic() + PATIENCE
    while not path.exists():
        assert time.monotonic() < deadline, f"{path} never appeared"
        time.sleep(0.02)


def assert_identical(out, expected):
    assert contents(out / "results.zarr") == contents(expected / "results.zarr")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, start):
    out = tmp_path_factory.mktemp("undisturbed") / "out"
    assert exit_code(start(children.killed_at, -1, out, {})) == 0
    return out


def test_a_run_killed_at_random_moments_resumes_to_the_same_bytes(tmp_path, start, undisturbed):
    """A moment in each fifth of the run, from making the store to finishing it, and its last."""
    count = int(Path(f"{undisturbed}.moments").read_text())
    moments = (np.arange(5) + np.random.default_rng(4).random(5)) * count / 5
    for moment in (*moments.astype(int).tolist(), count - 2):
        out = tmp_path / str(moment)
        assert exit_code(start(children.killed_at, moment, out, {})) == -signal.SIGKILL
        with pytest.raises(gm.StoreError, match=r"unfinished|holds no gpumse results"):
            gm.open_results(out)
        children.simulate(out, resume=True)
        assert_identical(out, undisturbed)


def test_an_extension_killed_again_and_again(tmp_path, start, undisturbed):
    out = tmp_path / "out"
    children.simulate(out, replicates=12_000)
    for moment in (2, 30, 100, 45):
        process = start(children.killed_at, moment, out, {"resume": True})
        assert exit_code(process) == -signal.SIGKILL
    assert_same(children.simulate(out, resume=True), gm.open_results(undisturbed))


@pytest.fixture
def arguments(tmp_path):
    """Of a run of six chunks, with a rule that makes trouble if a file tells it to."""
    (tmp_path / "rule.py").write_text(RULE.format(here=str(tmp_path)))
    changes = [
        'procedure.rule={ kind = "troubled" }',
        "stock.start.ssb={ each = [20000], dimension = 'start' }",
        "years={ each = [60, 61, 62, 63, 64, 65] }",
    ]
    return lambda out, *more: [
        *("run", str(ROOT / "examples" / "celtic_cod.toml"), "--out", str(tmp_path / out)),
        *(word for change in changes for word in ("--set", change)),
        *("--code", str(tmp_path / "rule.py"), "--replicates", "300", "--no-report", *more),
    ]


def succeeds(arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    return stopped.value.code == 0


def assert_as_if_undisturbed(tmp_path, arguments):
    assert succeeds(arguments("calm"))
    assert_identical(tmp_path / "out", tmp_path / "calm")
    assert (tmp_path / "out/summary.csv").read_text() == (tmp_path / "calm/summary.csv").read_text()


def test_ctrl_c_stops_in_mid_chunk_and_the_run_resumes(tmp_path, start, arguments, capsys):
    (tmp_path / "dawdle").touch()  # a chunk now takes half a minute
    process = start(children.command, arguments("out"), tmp_path / "log")
    wait_for(tmp_path / "dawdling")
    assert not succeeds(arguments("out", "--force"))
    assert "another run is writing" in capsys.readouterr().err
    os.kill(process.pid, signal.SIGINT)
    assert exit_code(process, 15) == 130
    assert (tmp_path / "log").read_text().splitlines()[-1].startswith("Interrupted.")
    assert not (tmp_path / "out" / "summary.csv").exists()
    (tmp_path / "dawdle").unlink()

    rule = (tmp_path / "rule.py").read_text()
    (tmp_path / "rule.py").write_text(rule + "\nFACTOR = 2\n")
    assert not succeeds(arguments("out", "--resume"))
    assert "code.file has changed" in capsys.readouterr().err
    (tmp_path / "rule.py").write_text(rule)
    assert succeeds(arguments("out", "--resume"))
    assert_as_if_undisturbed(tmp_path, arguments)


def test_a_file_that_may_not_grow(tmp_path, start, arguments):
    assert succeeds(arguments("calm"))  # compiles the kernels, which the limit would forbid
    process = start(children.command, arguments("out"), tmp_path / "log", 100_000)
    assert exit_code(process) == 2
    size, message = (tmp_path / "log").read_text().splitlines()
    assert size.endswith("replicate-years.")
    assert "is full; free some space, then run again with --resume" in message
    assert succeeds(arguments("out", "--resume"))
    assert_identical(tmp_path / "out", tmp_path / "calm")


def test_a_disk_that_fills_during_the_run(tmp_path, undisturbed):
    disk = tmp_path / "disk"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=8m tmpfs "$0" && exec "$@"'
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, disk]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], check=False).returncode:
        pytest.skip("mounting a tmpfs is not allowed here")
    child = [sys.executable, "-m", children.__name__, disk, tmp_path / "copy"]
    said = subprocess.check_output([*mounted, *child], cwd=ROOT, text=True, timeout=PATIENCE)
    assert said.startswith(f"the disk that holds {disk / 'out'} is full")
    assert_identical(tmp_path / "copy", undisturbed)


@pytest.fixture(scope="module")
def client():
    options = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_kwargs={"dashboard": False},
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def worker_pids(client):
    client.wait_for_workers(2, timeout=PATIENCE)
    return set(client.run(os.getpid).values())


def test_a_cluster_gives_the_same_results_in_memory(client, undisturbed):
    results = children.simulate(None, client=client)
    assert_same(gm.open_results(undisturbed)[list(results.variables)], results)


def test_a_cluster_that_loses_a_worker(tmp_path, client, undisturbed):
    victims = [min(worker_pids(client))]

    def kill(done, lanes):
        if done and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    children.simulate(tmp_path, client=client, progress=kill)
    assert not victims
    assert_identical(tmp_path, undisturbed)


def test_a_worker_that_dies_in_mid_chunk_under_the_command(tmp_path, client, arguments):
    before = worker_pids(client)
    (tmp_path / "die").touch()
    assert succeeds(arguments("out", "--scheduler", client.scheduler.address))
    assert not (tmp_path / "die").exists()
    assert len(before - worker_pids(client)) == 1
    assert_as_if_undisturbed(tmp_path, arguments)


def test_an_error_on_a_worker_reaches_the_user(client):
    @gm.rule
    def test_faulty(outlook):
        return outlook.no_such_thing

    procedure = gm.Procedure(rule=test_faulty())
    with pytest.raises(gm.GpumseError, match=r"test_faulty\(\) failed at line"):
        gm.simulate(children.cod(), procedure, years=3, replicates=4, client=client)


def test_a_connection_that_closes_in_mid_run(tmp_path, client):
    own = Client(client.scheduler.address, set_as_default=False)

    def hang_up(done, lanes):
        if done:
            own.close()

    with pytest.raises(gm.BackendError, match="the cluster has gone away"):
        children.simulate(tmp_path, replicates=170_000, years=1, client=own, progress=hang_up)
    with pytest.raises(gm.StoreError, match="unfinished"):
        gm.open_results(tmp_path)


def test_a_run_says_when_it_has_no_worker(monkeypatch):
    monkeypatch.setattr(schedulers, "_PATIENCE_SECONDS", 0.1)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(action="error", category=gm.GpumseWarning),
        pytest.raises(gm.GpumseWarning, match=r"has no worker.*walltime"),
    ):
        children.simulate(None, client=client)


def test_a_worker_keeps_within_its_own_memory_limit(client):
    limit = min(client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values())
    assert 0 < client.submit(free_memory, pure=False).result() < limit


def test_a_tls_address_without_keys(arguments, client, capsys):
    address = client.scheduler.address.replace("tcp://", "tls://")
    assert not succeeds(arguments("out", "--scheduler", address))
    assert "DASK_DISTRIBUTED__COMM__TLS__CA_FILE" in capsys.readouterr().err


def test_a_scheduler_address_that_is_none(arguments, capsys):
    assert not succeeds(arguments("out", "--scheduler", "nonsense://"))
    assert "no Dask scheduler answers at nonsense://" in capsys.readouterr().err


def test_a_run_on_threads_listens_nowhere(tmp_path):
    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == "LISTEN"}

    before = listening()
    during = set()
    children.simulate(tmp_path, progress=lambda done, lanes: during.update(listening()))
    assert during <= before
