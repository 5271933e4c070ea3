"""What the child processes of the tests do."""

import itertools
import os
import resource
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

import gpumse as gm
from gpumse.cli import main
from tests.stocks import cod, multiannual


def simulate(out, **options):
    """Six chunks."""
    procedure = multiannual(gm.each("period", [1, 2, 3]))
    settings = {"years": 5, "replicates": 17_000, "workers": 2, "backend": "native"}
    save = ["ssb", "catch", "fishing_status"]
    return gm.simulate(cod(), procedure, out=out, save=save, **settings | options)


def killed_at(moment, out, options):
    """SIGKILL as this process is about to change a file of the run for the so-manieth time."""
    count = itertools.count()

    def watch(event, arguments):
        changes = event in ("os.rename", "os.link", "os.remove", "os.rmdir")
        is_of_run = changes and any(part in str(arguments[0]) for part in (".zarr", "chunks"))
        if is_of_run and next(count) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    simulate(out, **options)
    Path(f"{out}.moments").write_text(str(next(count)))


def command(arguments, log, largest_file=None):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    with log.open("w", buffering=1) as sys.stderr:
        main(arguments)


def fill_the_disk_then_resume(disk, copy):
    ballast = disk / "ballast"

    def fill(done, lanes):
        if done and not ballast.exists():
            with suppress(OSError):
                ballast.write_bytes(bytes(shutil.disk_usage(disk).total))

    try:
        simulate(disk / "out", progress=fill, workers=1)
    except gm.StoreError as error:
        print(error)
    ballast.unlink()
    simulate(disk / "out", resume=True)
    shutil.copytree(disk / "out", copy)


if __name__ == "__main__":
    fill_the_disk_then_resume(*map(Path, sys.argv[1:]))
