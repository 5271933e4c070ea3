"""Writing the Zarr store of a run, and the record of which chunks are done.

A chunk is done once its record is in `chunks/`, which is written last and holds its totals and the
checksums of its files. Every file is written under another name and then renamed.
"""

import json
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr
from numpy.typing import NDArray

from gpumse.ensemble.blocks import Computed
from gpumse.ensemble.chunking import Chunk, Chunking
from gpumse.ensemble.fetching import fetch
from gpumse.ensemble.sizing import check_disk
from gpumse.ensemble.statistics.bands import FEW_REPLICATES
from gpumse.ensemble.statistics.summary import coordinates, saved_axes
from gpumse.ensemble.statistics.totals import Totals
from gpumse.ensemble.store import arrays, disk, metadata
from gpumse.ensemble.store.checksums import crc, seal, signature
from gpumse.ensemble.store.folder import ResultFolder
from gpumse.ensemble.store.metadata import METADATA
from gpumse.ensemble.store.packing import from_bytes, to_bytes
from gpumse.ensemble.store.publishing import CHUNKS, STORE, discard
from gpumse.ensemble.store.resuming import RunStart, Stored
from gpumse.ensemble.workload import Workload
from gpumse.errors import StoreError

_MUCH_LONGER = 10


@dataclass(frozen=True)
class Store:
    """Writes a run's chunks. It travels to the workers, who stop once its context has ended."""

    folder: Path
    workload: Workload
    chunking: Chunking
    earlier: Path | None
    """The folder of a finished run in the same layout, whose sound chunks are shared."""
    goes_on: bool
    """Whether it keeps the chunks that are in its folder."""
    run_id: str
    """Tells this run from one that has replaced it, should a worker outlive its driver."""

    @classmethod
    def planned(cls, folder: Path, workload: Workload, fresh: Chunking, start: RunStart) -> Self:
        """Plan a store in the layout of any run that it goes on with. Nothing is written yet."""
        kept = _chunking_to_keep(start.unfinished, workload, fresh)
        shared = _chunking_to_keep(start.earlier, workload, fresh)
        chunking = kept or shared or fresh
        earlier = start.earlier.store.parent if start.earlier and shared == chunking else None
        return cls(folder, workload, chunking, earlier, kept is not None, uuid.uuid4().hex)

    def begin(self, folder: ResultFolder, start: RunStart) -> Self:
        """Begin a study's main run, with an array for each saved variable."""
        free = shutil.disk_usage(folder.path).free + self._held_bytes()
        check_disk(self.workload, self.chunking, free)
        if not start.unfinished:
            folder.start_afresh()
        folder.has_begun = True
        self.begin_checkpoint(folder, start)
        with folder.writing():
            self._lay_out()
        return self

    def begin_checkpoint(self, folder: ResultFolder, start: RunStart) -> Self:
        """Make ready for the records of chunks. That is enough where only totals are wanted."""
        layout = {"chunk": list(self.chunking.shape), "chunk_file": list(self.chunking.file_shape)}
        with folder.writing():
            if not self.goes_on:
                discard(self._zarr, folder.path)
                discard(self.folder / CHUNKS, folder.path)
            # First, so that a kill cannot leave a longer run marked as complete.
            _begin(self._zarr, start.request.attributes | layout)
            self._sweep()
            _write_inputs(self._zarr, start.request.inputs)
            self._owner.parent.mkdir(exist_ok=True)
            disk.write_file(self._owner, self.run_id.encode())
        return self

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            if self._is_owner():
                self._owner.unlink()

    def has(self, chunk: Chunk) -> bool:
        """Whether a chunk is marked as done. `totals` tells whether it is also sound."""
        folders = (folder for folder in (self.folder, self.earlier) if folder)
        return any((folder / _record(chunk)).exists() for folder in folders)

    def totals(self, chunk: Chunk) -> Totals | None:
        """Return a chunk's totals if it is done, with no file lost or damaged; or else None."""
        totals = self._sound_totals(self.folder, chunk)
        if totals is not None or self.earlier is None:
            return totals
        totals = self._sound_totals(self.earlier, chunk)
        if totals is not None:
            with disk.writing(self.folder):
                self._check_owner()
                for name in (*(file for _, file, _ in self._files(chunk)), _record(chunk)):
                    disk.share_file(self.earlier / name, self.folder / name)
        return totals

    def write(self, chunk: Chunk, computed: Computed) -> None:
        workload = self.workload
        lanes = self.chunking.file_shape

        def write_values(where: tuple[str, str], values: NDArray[Any]) -> tuple[str, str]:
            name, file = where
            content = arrays.encode_chunk(
                values, lanes, workload.dtype(name), workload.missing(name)
            )
            checksum = crc(content)
            self._write(file, content, checksum)
            return file, checksum.hex()

        files = self._files(chunk)
        pieces = [((name, file), computed.saved[name][part]) for name, file, part in files]
        with disk.writing(self.folder):
            checksums = dict(fetch(pieces, write_values))
            self._write(_record(chunk), _listing(chunk, checksums), to_bytes(computed.totals))

    def finish(self, summary: xr.Dataset) -> None:
        with disk.writing(self.folder):
            self._check_owner()
            self._remove_torn_files()
            summary = summary.drop_vars(list(saved_axes(self.workload)), errors="ignore")
            arrays.put_variables(self._zarr, summary)
            _complete(self._zarr)

    def _held_bytes(self) -> int:
        """The room that the run has already: in files that it replaces, keeps or shares."""
        folders = filter(None, (self.folder, self.earlier))
        files = (file for at in folders for file in disk.files_in(at / STORE))
        return sum({status.st_ino: status.st_size for status in map(Path.stat, files)}.values())

    @property
    def _zarr(self) -> Path:
        return self.folder / STORE

    @property
    def _owner(self) -> Path:
        return self.folder / CHUNKS / "run"

    def _is_owner(self) -> bool:
        with suppress(FileNotFoundError):
            return self._owner.read_bytes() == self.run_id.encode()
        return False

    def _check_owner(self) -> None:
        if not self._is_owner():
            raise StoreError(
                f"a worker does not find this run in {self.folder}; "
                "use a folder that every worker sees at the same path"
            )

    def _write(self, name: str, *pieces: bytes | memoryview) -> None:
        self._check_owner()
        disk.write_file(self.folder / name, *pieces)

    def _sound_totals(self, folder: Path, chunk: Chunk) -> Totals | None:
        with suppress(OSError, ValueError):
            record = (folder / _record(chunk)).read_bytes()
            checksums = {}
            for _, file, _ in self._files(chunk):
                _, checksums[file] = signature(file, (folder / file).read_bytes())
            listing = _listing(chunk, checksums)
            if record.startswith(listing):
                return from_bytes(record.removeprefix(listing))
        return None

    def _files(self, chunk: Chunk) -> Iterator[tuple[str, str, tuple[slice, ...]]]:
        """Each saved variable's name with each of its files, and that file's part of the chunk."""
        lane_dims = len(self._lane_sizes())
        for name in self.workload.saved:
            own = (0,) * len(self.workload.shape(name))
            for position, part in self.chunking.files(chunk):
                file = metadata.chunk_name((*position[:lane_dims], *own))
                yield name, f"{STORE}/{name}/{file}", part

    def _lane_sizes(self) -> dict[str, int]:
        workload = self.workload
        sizes = dict(zip(workload.grid.labels, workload.grid.shape, strict=True))
        return sizes | {"replicate": workload.replicates} if workload.has_replicates else sizes

    def _sweep(self) -> None:
        """Remove all but the saved variables' chunks, since the rest is quickly written again."""
        for path in self._zarr.iterdir():
            if path.name in self.workload.saved:
                disk.remove(path / METADATA)
            elif path.is_dir():
                disk.remove(path)
        self._remove_torn_files()

    def _remove_torn_files(self) -> None:
        """Remove what a process was writing when it was killed."""
        for name in (STORE, CHUNKS):
            for stray in list((self.folder / name).rglob(f"*{disk.PARTIAL}")):
                stray.unlink(missing_ok=True)

    def _lay_out(self) -> None:
        workload = self.workload
        lanes = self._lane_sizes()
        for name in workload.saved:
            own = workload.shape(name)
            sizes = lanes | dict(zip(workload.variables[name].dims, own, strict=True))
            chunks = (*self.chunking.file_shape[: len(lanes)], *own)
            attributes = workload.attributes(name)
            fill = workload.missing(name)
            arrays.create(self._zarr / name, sizes, workload.dtype(name), attributes, chunks, fill)
        arrays.put_variables(self._zarr, xr.Dataset(coords=coordinates(saved_axes(workload))))
        if workload.saved and workload.has_replicates:
            arrays.put_labels(
                self._zarr, "replicate", workload.replicates, workload.replicate_labels
            )


def write_whole(
    folder: ResultFolder, results: xr.Dataset, inputs: Mapping[str, xr.DataArray]
) -> None:
    """Store results that were computed in one piece. Their attributes are a `Request`'s."""
    attributes = dict(results.attrs)
    if others := [str(name) for name in results.coords if name not in results.dims]:
        attributes["coordinates"] = " ".join(others)
    with folder, folder.drafting() as draft:
        store = draft / STORE
        discard(store, folder.path)
        _begin(store, attributes)
        arrays.put_variables(store, results)
        _write_inputs(store, inputs)
        _complete(store)


def _record(chunk: Chunk) -> str:
    return f"{CHUNKS}/{chunk.name}"


def _listing(chunk: Chunk, checksums: Mapping[str, str]) -> bytes:
    """The first line of a chunk's record, which ties its totals to its files."""
    return json.dumps([chunk.name, checksums]).encode() + b"\n"


def _chunking_to_keep(
    stored: Stored | None, workload: Workload, fresh: Chunking
) -> Chunking | None:
    """Return a stored run's layout, unless it is a small run that is better begun afresh."""
    if stored is None or "chunk" not in stored.attributes:
        return None
    *tile, replicates = stored.attributes["chunk"]
    kept = Chunking(tuple(tile), replicates, tuple(stored.attributes["chunk_file"]))
    before = stored.attributes["replicates"]
    is_outgrown = before * _MUCH_LONGER <= workload.replicates and 2 * kept.lanes < fresh.lanes
    has_exact_bands = before <= FEW_REPLICATES and before < workload.replicates
    return None if is_outgrown or has_exact_bands else kept


def _write_inputs(store: Path, inputs: Mapping[str, xr.DataArray]) -> None:
    for name, array in inputs.items():
        group = store / "inputs" / name
        for path in (group.parent, group):
            metadata.write_plain_group(path)
        arrays.put_variables(group, array.to_dataset(name="values"))


def _begin(store: Path, attributes: Mapping[str, Any]) -> None:
    metadata.write_group(store, metadata.group_text({**attributes, "complete": 0}))


def _complete(store: Path) -> None:
    root = json.loads((store / METADATA).read_bytes())
    attributes = root["attributes"] | {"complete": 1}
    members = metadata.consolidated(store)
    seal(store, metadata.group_text(attributes, consolidated_metadata=members))
