"""What `--resume` finds in a folder: a run to go on with, the finished answer, or another run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from gpumse.ensemble.store.folder import ResultFolder
from gpumse.ensemble.store.identity import Mismatch, reconciled
from gpumse.ensemble.store.provenance import Request
from gpumse.ensemble.store.publishing import STORE
from gpumse.ensemble.store.reading import GRID_STAGE, attributes_of, checked_store, which_run
from gpumse.errors import StoreError


@dataclass(frozen=True)
class Stored:
    """A run in a folder, finished or not."""

    store: Path
    attributes: Mapping[str, Any]

    @classmethod
    def at(cls, store: Path) -> Self | None:
        attributes = attributes_of(store)
        return cls(store, attributes) if attributes else None

    def is_sound_answer_to(self, request: Request) -> bool:
        if self.attributes.get("replicates") != request.attributes.get("replicates"):
            return False
        try:
            checked_store(self.store).verify()
        except StoreError:
            return False
        return True


@dataclass(frozen=True)
class RunStart:
    """How a run begins. Its `request` holds whatever a stored run had fitted."""

    request: Request
    unfinished: Stored | None = None
    """The run to go on with. Without one, the work begins afresh."""
    earlier: Stored | None = None
    """A finished run whose sound chunks need not be computed again."""
    is_finished: bool = False


def find_start(folder: ResultFolder, stage: str, request: Request) -> RunStart:
    """Find how a study's main run in `stage` begins. To resume any other study is refused."""
    if not folder.resume:
        return RunStart(request)
    unfinished = _compare(folder.work, stage, request)
    if folder.work == folder.path:
        unfinished.check(f"cannot resume {folder.path}, which is another run")
        return RunStart(unfinished.request, unfinished.same)
    if (unfinished.stored or folder.is_forced) and not unfinished.mismatch:
        earlier = _earlier(folder, stage, unfinished.request)
        return RunStart(unfinished.request, unfinished.same, earlier)
    answer = _compare(folder.path, stage, request)
    if answer.same and answer.same.is_sound_answer_to(request):
        folder.keep_answer()
        return RunStart(answer.request, is_finished=True)
    if unfinished.stored:
        run = which_run(unfinished.stored.attributes)
        unfinished.check(
            f"cannot resume {folder.path}. Beside its finished results is {run}, which is "
            f"unfinished (delete {folder.work} to give it up) and is another run"
        )
    answer.check(f"cannot resume {folder.path}, which is another run")
    return RunStart(answer.request, earlier=answer.same)


def find_checkpoint(folder: ResultFolder, stage: str, request: Request) -> RunStart:
    """Find how a later stage of a study begins. One that has changed is computed again."""
    if not folder.resume:
        return RunStart(request)
    unfinished = _same_inputs(folder.work / stage / STORE, request)
    return RunStart(request, unfinished, _earlier(folder, stage, request))


@dataclass(frozen=True)
class _Comparison:
    request: Request
    stored: Stored | None = None
    same: Stored | None = None
    """The stored run, if its chunks are those that the request would compute."""
    mismatch: Mismatch | None = None

    def check(self, refusal: str) -> None:
        if self.mismatch:
            cure = "Go back to that, or use another folder, or --force in place of --resume"
            raise StoreError(f"{refusal}: {self.mismatch}. {cure}")


def _compare(place: Path, stage: str, request: Request) -> _Comparison:
    """Compare a request with the run in a place, be it in this stage or another kind's."""
    own = place / stage / STORE
    stored = Stored.at(own) or Stored.at(place / STORE) or Stored.at(place / GRID_STAGE / STORE)
    if stored is None:
        return _Comparison(request)
    try:
        adopted = reconciled(request, stored.store, stored.attributes)
    except Mismatch as mismatch:
        return _Comparison(request, stored, mismatch=mismatch)
    is_usable = adopted is not None and stored.store == own
    return _Comparison(adopted or request, stored, stored if is_usable else None)


def _earlier(folder: ResultFolder, stage: str, request: Request) -> Stored | None:
    """The answer's run, if the work that is to replace it may share its chunks."""
    if folder.work == folder.path or folder.is_forced:
        return None
    return _same_inputs(folder.path / stage / STORE, request)


def _same_inputs(store: Path, request: Request) -> Stored | None:
    """The run in a store, if it had the very inputs of the request."""
    with suppress(Mismatch, StoreError):
        stored = Stored.at(store)
        if stored and reconciled(request, store, stored.attributes) is request:
            return stored
    return None
