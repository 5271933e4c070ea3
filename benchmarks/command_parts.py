"""The `gpumse` command, which then prints the CPU-seconds of its imports, loop and report as JSON.

`commands` runs it as a script, so that it times whichever checkout is on the path.
"""

import builtins
import json
import sys
import threading
import time
from collections import Counter
from functools import wraps

TIMED = {
    "loop": ("gpumse.management.simulation", "Simulation", "compute"),
    "report": ("gpumse.study.kinds.base", None, "write_page"),
}
"""Each part's module, any class, and function."""

seconds = Counter()
waiting = dict(TIMED)
thread = threading.local()


def timed(part, function):
    """The function, charging its time to a part, less that of any timed call inside it."""

    @wraps(function)
    def call(*arguments, **named):
        outer = getattr(thread, "inner", 0)
        thread.inner = 0
        started = time.thread_time()
        try:
            return function(*arguments, **named)
        finally:
            taken = time.thread_time() - started
            seconds[part] += taken - thread.inner
            thread.inner = outer + taken

    return call


def importing(*arguments, load=builtins.__import__, **named):
    """Import as usual, and time each part once it is there, so that nothing is imported early."""
    module = load(*arguments, **named)
    for part, (home, cls, name) in list(waiting.items()):
        owner = getattr(sys.modules.get(home), cls, None) if cls else sys.modules.get(home)
        if hasattr(owner, name):
            setattr(owner, name, timed(part, getattr(owner, name)))
            del waiting[part]
    return module


if __name__ == "__main__":
    builtins.__import__ = timed("imports", importing)
    from gpumse.cli import main

    try:
        main()
    finally:
        print(json.dumps(seconds))
