"""The run arguments that every public job takes."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypedDict, TypeVar

from gpumse.compute import BackendName, Precision
from gpumse.ensemble.runner import Execution, Progress, Run
from gpumse.ensemble.store.folder import ResultFolder
from gpumse.errors import suggest

JobFunction = TypeVar("JobFunction", bound=Callable[..., Any])


class RunOptions(TypedDict, total=False):
    """How a job is run, and where its results go. Every job takes these as keywords."""

    replicates: int | None
    """How many random futures to run; by default 1,000, or as many as the parameters bring."""
    seed: int
    """The key of every random number; 1 by default."""
    save: Collection[str] | None
    """The variables to keep of every replicate; by default those usual for the job."""
    backend: BackendName
    """Where to compute: "cuda", "native", "numpy", or by default "auto", the first that works."""
    precision: Precision
    """The bits of a real number: 64, the default, or 32."""
    workers: int | None
    """Threads; by default one for each core, or one for a GPU. They change no trajectory."""
    block: int | None
    """Replicates computed at once; by default as memory allows. It changes no trajectory."""
    out: str | Path | None
    """A folder in which to store the results, which then come back lazily. By default none."""
    resume: bool
    """Whether to finish or extend a run that is in `out`; by default it is refused."""
    force: bool
    """Whether to replace a run that is in `out`; by default it is refused."""
    client: Any
    """A `distributed.Client` whose workers do the work; by default this machine's threads do."""
    on_device: bool
    """Whether a GPU's run leaves its saved variables there; by default they come to the host."""
    progress: Progress | None
    """Called with the lanes that are done and all of them, after each chunk; by default none."""


DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(RunOptions.__annotations__),
    **{name: field.default for name, field in Run.model_fields.items()},
    **dict.fromkeys(("resume", "force", "on_device"), False),
}


def read_options(options: RunOptions) -> tuple[Run, Execution]:
    """Check the run arguments, and part those that may change a number from those that cannot."""
    for name in options.keys() - DEFAULTS.keys():
        raise TypeError(f"unexpected keyword argument '{name}'; {suggest(name, DEFAULTS)}")
    given: dict[str, Any] = {**DEFAULTS, **options}
    settings = Run(**{name: given[name] for name in Run.model_fields})
    folder = ResultFolder.if_asked(given["out"], given["resume"], given["force"])
    return settings, Execution(folder, given["client"], given["progress"], given["on_device"])


def takes_run_options(function: JobFunction) -> JobFunction:
    """Show each of `**options` by name in a function's signature, for `help` and completion."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    shown = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=DEFAULTS[name], annotation=annotation
        )
        for name, annotation in RunOptions.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*own, *shown])  # type: ignore[attr-defined]
    return function
