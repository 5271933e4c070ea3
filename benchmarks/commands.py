"""The CPU time of whole `gpumse run` commands, report included, and what it goes on.

    python -m benchmarks.commands [OTHER_CHECKOUT] [--rounds N]

Every run is a process of its own, with a warm cache of kernels. Two checkouts take turns, and each
figure is the median over the rounds.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parents[1]
STUDIES = ("celtic_cod", "advice_rule", "north_sea_cod")
WORKERS = {"one worker": ["--workers", "1"], "default workers": []}
PARTS = ("imports", "set-up and saving", "loop", "report")


def run(checkout, program, study, flags):
    """The CPU-seconds of a command and of its children, and what it printed."""
    with tempfile.TemporaryDirectory() as out:
        before = _children_seconds()
        done = subprocess.run(
            [sys.executable, *program, "run", f"examples/{study}.toml", "--out", out, *flags],
            cwd=checkout,
            env=os.environ | {"PYTHONPATH": str(checkout)},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        return _children_seconds() - before, done.stdout


def _children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(checkout, study):
    """The whole command's seconds with each number of workers, and its parts' with one."""
    seconds = {
        name: run(checkout, ["-m", "gpumse"], study, flags)[0] for name, flags in WORKERS.items()
    }
    timer = ["-P", str(HERE / "benchmarks" / "command_parts.py")]
    whole, printed = run(checkout, timer, study, WORKERS["one worker"])
    parts = json.loads(printed.splitlines()[-1])
    return seconds | parts | {"set-up and saving": whole - sum(parts.values())}


def main(other=None, rounds=3):
    checkouts = {"this": HERE} | ({"other": other.resolve()} if other else {})
    columns = (*WORKERS, *PARTS)
    print(f"\n| CPU-seconds | {' | '.join(columns)} |\n|---|" + "--:|" * len(columns))
    for study in STUDIES:
        taken = defaultdict(list)
        for checkout in checkouts.values():
            run(checkout, ["-m", "gpumse"], study, [])  # compiles
        for _ in range(rounds):
            for name, checkout in checkouts.items():
                taken[name].append(measure(checkout, study))
        for name, runs in taken.items():
            seconds = {column: median(one[column] for one in runs) for column in columns}
            whole = sum(seconds[part] for part in PARTS)
            cells = [f"{seconds[column]:.2f}" for column in WORKERS]
            cells += [f"{seconds[part]:.2f} ({seconds[part] / whole:.0%})" for part in PARTS]
            print(f"| {study}, {name} checkout | {' | '.join(cells)} |", flush=True)
        if other:
            pairs = list(zip(taken["this"], taken["other"], strict=True))
            ratios = (median(a[column] / b[column] for a, b in pairs) for column in columns)
            print(f"| this / other | {' | '.join(f'{r:.2f}' for r in ratios)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", nargs="?", type=Path, help="another checkout to compare with")
    parser.add_argument("--rounds", type=int, default=3)
    main(**vars(parser.parse_args()))
