"""How a job is run: its settings, where it happens, and the keywords that give both."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict, TypeVar

from pydantic import Field, ValidationError, field_validator

from gpumse.compute import BackendName, Precision
from gpumse.ensemble.engine import EngineName
from gpumse.ensemble.store.folder import ResultFolder
from gpumse.errors import InputError, suggest
from gpumse.parameters import Count, Each, Spec

JobFunction = TypeVar("JobFunction", bound=Callable[..., Any])
Replicates = Annotated[Count, Field(le=2**32)]
Progress = Callable[[int, int], None]
"""Told the lanes that are done, and all of them."""


class Run(Spec):
    """How many replicates to compute, on what, and which variables to keep."""

    replicates: Replicates | Literal["auto"] | None = None
    """How many random futures to run; by default 1,000, or as many as the parameters bring. With
    "auto", a tuning adds more until its constraints are decided."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 1
    """The key of every random number."""
    backend: BackendName = "auto"
    """Where to compute; "auto" takes the first that works."""
    precision: Precision = 64
    """The bits of a real number."""
    engine: EngineName = "auto"
    """How to run a closed loop: "fused" into one kernel, "eager" as array code, or by default
    "auto", which fuses if that will pay or the kernel is cached. It changes no number."""
    workers: Annotated[Count, Field(le=4096)] | None = None
    """Threads; by default one for each core, or one for a GPU. They change no trajectory."""
    block: Count | None = None
    """Replicates computed at once; by default as memory allows. It changes no trajectory."""
    save: tuple[str, ...] | None = None
    """The variables to keep of every replicate; by default those usual for the job."""

    def __init__(self, /, **fields: Any) -> None:
        if isinstance(save := fields.get("save"), str):
            fields["save"] = () if save == "none" else tuple(save.replace(",", " ").split())
        super().__init__(**fields)
        for name, value in self:
            if isinstance(value, Each):
                raise InputError("cannot be a grid", (name,))

    @field_validator("replicates", mode="wrap")
    @classmethod
    def _a_number_or_auto(cls, value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            allowed = f'a whole number from 1 to {2**32:,}, or "auto"'
            raise InputError(f"must be {allowed}, but is {value!r}") from None

    @property
    def count(self) -> int | None:
        """The number of replicates, if one is given."""
        return None if self.replicates == "auto" else self.replicates


@dataclass(frozen=True)
class Execution:
    """Where a run happens and where its results go. None of it changes a number."""

    folder: ResultFolder | None = None
    client: Any = None
    progress: Progress | None = None
    on_device: bool = False
    code: Mapping[str, str] = field(default_factory=dict)
    """Digests of the user's files, which a resumed run must share."""
    of_study: Mapping[str, str] = field(default_factory=dict)
    """Attributes of the study that made the job: its `kind`, `given` and any `goal`."""
    stage: str = ""
    """Where in the folder the run lies, if the study's answer is drawn from it."""
    reads_saved: bool = True
    """Whether the caller reads saved variables. If not, a derived summary may come back alone."""


class RunOptions(TypedDict, total=False):
    """How a job is run, and where its results go. Every job takes these as keywords."""

    replicates: int | Literal["auto"] | None
    """How many random futures to run; by default 1,000, or as many as the parameters bring. With
    "auto", a tuning adds more until its constraints are decided."""
    seed: int
    """The key of every random number; 1 by default."""
    save: Collection[str] | None
    """The variables to keep of every replicate; by default those usual for the job."""
    backend: BackendName
    """Where to compute: "cuda", "native", "numpy", or by default "auto", the first that works."""
    precision: Precision
    """The bits of a real number: 64, the default, or 32."""
    engine: EngineName
    """How to run a closed loop: "fused" into one kernel, "eager" as array code, or by default
    "auto", which fuses if that will pay or the kernel is cached. It changes no number."""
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
    **{name: known.default for name, known in Run.model_fields.items()},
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
