"""`gpumse run`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from gpumse.cli.startup import load_for_good
from gpumse.errors import GpumseError, InputError

if TYPE_CHECKING:
    from gpumse.study.kinds.base import Finished

_TLS_SETTINGS = (
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, or distributed.comm.tls in Dask's configuration"
)


def run(
    study: Annotated[Path, Argument(help="The study file, in TOML.")],
    out: Annotated[Path, Option(help="The folder for the results.")],
    replicates: Annotated[str | None, Option(help="How many; for a tuning also auto.")] = None,
    seed: Annotated[int | None, Option(help="The seed of all random numbers.")] = None,
    backend: Annotated[str | None, Option(help="auto, cuda, native or numpy.")] = None,
    precision: Annotated[int | None, Option(help="64 or 32 bits.")] = None,
    engine: Annotated[str | None, Option(help="auto, fused (one kernel) or eager.")] = None,
    workers: Annotated[int | None, Option(help="Threads; by default one per core.")] = None,
    block: Annotated[int | None, Option(help="Replicates to compute at once.")] = None,
    save: Annotated[str | None, Option(help="Variables to store, as ssb,catch; or none.")] = None,
    report: Annotated[bool, Option(help="Write report.html.")] = True,
    overrides: Annotated[
        list[str] | None, Option("--set", help="section.key=VALUE, in place of the file's.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Finish or extend the run in OUT.")] = False,
    force: Annotated[bool, Option("--force", help="Replace the results in OUT.")] = False,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    code: Annotated[Path | None, Option(help="A Python file with rules of your own.")] = None,
) -> None:
    """Run a study, and write summary.csv, results.zarr and report.html."""
    started = time.perf_counter()
    load_for_good("gpumse.study.file")
    from gpumse.cli.progress import showing_progress
    from gpumse.ensemble import Execution, ResultFolder
    from gpumse.study.file import parse_override, read_study, run_code
    from gpumse.study.kinds.base import run_study

    flags = {
        "replicates": replicates and parse_override(f"replicates={replicates}")[1],
        "seed": seed,
        "backend": backend,
        "precision": precision,
        "engine": engine,
        "workers": workers,
        "block": block,
        "save": save,
    }
    changes = [parse_override(text) for text in overrides or []]
    changes += [(f"run.{name}", value) for name, value in flags.items() if value is not None]
    digests = run_code(code) if code else {}
    folder = ResultFolder(out, resume=resume, force=force)
    try:
        loaded = read_study(study, changes)
        size = []
        with suppress(InputError):  # the run refuses it too, and under the study's own keys
            size = loaded.sketch().size()
        with _client(scheduler) as client, showing_progress(size):
            finished = run_study(loaded, Execution(folder, client, code=digests), report)
    except InputError as error:
        raise GpumseError(f"{study}: {error}") from error
    except MemoryError:
        cure = "run a smaller grid or fewer replicates, or give it more memory"
        raise GpumseError(f"{study} ran out of memory; {cure}") from None
    except KeyboardInterrupt:
        cure = f"To go on with the run in {out}, use --resume (not --force)."
        if not folder.has_begun:
            cure = f"Nothing in {out} has changed, so run the same command again."
        typer.echo(f"Interrupted. {cure} Any finished results there stand until then.", err=True)
        raise typer.Exit(130) from None
    _tell(finished, out, time.perf_counter() - started)


def _tell(finished: "Finished", out: Path, seconds: float) -> None:
    from gpumse.reporting.page import LEADING_CAUTIONS

    attributes = finished.attributes
    typer.echo(
        f"Ran on {attributes['backend']} ({attributes['machine']}) in "
        f"float{attributes['precision']}, on the {attributes['engine']} engine, in {seconds:.1f} s."
    )
    if attributes["engine_reason"]:
        typer.echo(f"Not fused: {attributes['engine_reason']}.")
    if attributes.get("passed_over"):
        typer.echo(f"Not used: {attributes['passed_over']}.")
    typer.echo()
    for sentence in finished.findings.lines():
        typer.echo(sentence)
    cautions = finished.findings.cautions
    shown = cautions[:LEADING_CAUTIONS] if finished.report else cautions
    for sentence in shown:
        typer.echo(f"Caution: {sentence}")
    if more := len(cautions) - len(shown):
        typer.echo(f"The report has {more} more {'caution' if more == 1 else 'cautions'}.")
    typer.echo(f"\nSummary: {out / 'summary.csv'}")
    if finished.report:
        typer.echo(f"Report:  {out / finished.report.name}")
        typer.echo(f"Tables:  {out / 'tables.xlsx'}")


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise GpumseError(f"no Dask scheduler answers at {address}: {error}") from None
    except TypeError:
        if not address.startswith("tls://"):
            raise
        raise GpumseError(f"{address} needs keys; set {_TLS_SETTINGS}") from None
    with client:
        yield client
