"""Writing the Zarr store of a run, and the record of which chunks are done.

A chunk is done once its totals are in `chunks/`, and they are written last. Every file is written
under another name and then renamed, so a kill leaves nothing torn.
"""

import shutil
import uuid
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import xarray as xr
import zarr

from gpumse.ensemble import arrays
from gpumse.ensemble.bands import FEW_REPLICATES
from gpumse.ensemble.blocks import Computed
from gpumse.ensemble.folder import CHUNKS, STORE, ResultFolder, writing
from gpumse.ensemble.layout import Chunk, Layout
from gpumse.ensemble.plan import Plan
from gpumse.ensemble.provenance import differences
from gpumse.ensemble.reading import attributes_of
from gpumse.ensemble.sizing import check_disk
from gpumse.ensemble.summary import coordinates
from gpumse.ensemble.totals import Totals, from_bytes, to_bytes
from gpumse.errors import StoreError

_MUCH_LONGER = 10


@dataclass(frozen=True)
class Store:
    """It travels to the workers."""

    folder: Path
    plan: Plan
    layout: Layout
    run_id: str
    """Tells this run from one that has replaced it, should a worker outlive its driver."""

    @classmethod
    def begin(
        cls,
        folder: ResultFolder,
        plan: Plan,
        layout: Layout,
        attributes: dict[str, Any],
        inputs: Mapping[str, xr.DataArray],
    ) -> Self:
        """Make the store, or go on with the one that is there, in the layout that it has."""
        kept = _layout_to_keep(_resumed(folder, attributes), plan, layout)
        store = cls(folder.path, plan, kept or layout, uuid.uuid4().hex)
        check_disk(plan, store.layout, folder.free_bytes())
        if kept:
            folder.clear_derived()
        else:
            folder.clear()
        attributes = attributes | {"chunk": list(store.layout.shape), "complete": False}
        with writing(folder.path):
            group = zarr.open_group(store._zarr, mode="a", use_consolidated=False)
            if kept:  # first, so that a kill cannot leave a longer run marked as complete
                group.attrs.put(attributes)
                store._sweep()
            store._lay_out(group)
            _write_inputs(store._zarr, inputs)
            group.attrs.put(attributes)
            store._chunks.mkdir(exist_ok=True)
            arrays.write_file(store._owner, store.run_id.encode())
        return store

    def totals(self, chunk: Chunk) -> Totals | None:
        """Of a chunk that is done. One that has lost a file, or has a damaged one, is not."""
        with suppress(OSError, ValueError):
            totals = from_bytes((self._chunks / chunk.name).read_bytes())
            if all(self._file(name, chunk).stat().st_size for name in self.plan.saved):
                return totals
        return None

    def write(self, chunk: Chunk, computed: Computed) -> None:
        plan = self.plan
        with writing(self.folder):
            for name, values in computed.saved.items():
                shape = (*self.layout.shape, *plan.shape(name))
                content = arrays.encode_chunk(values, shape, plan.dtype(name), plan.missing(name))
                self._write(self._file(name, chunk), content)
            self._write(self._chunks / chunk.name, to_bytes(computed.totals))

    def finish(self, summary: xr.Dataset) -> None:
        with writing(self.folder):
            group = zarr.open_group(self._zarr, mode="r+", use_consolidated=False)
            arrays.put_variables(group, summary.drop_vars(list(self._axes()), errors="ignore"))
            _complete(self._zarr)

    def close(self) -> None:
        """From now on, a worker that is still computing writes nothing."""
        with suppress(OSError):
            self._owner.unlink()

    @property
    def _zarr(self) -> Path:
        return self.folder / STORE

    @property
    def _chunks(self) -> Path:
        return self.folder / CHUNKS

    @property
    def _owner(self) -> Path:
        return self._chunks / "run"

    def _write(self, path: Path, content: Any) -> None:
        if not self._owner.exists() or self._owner.read_text() != self.run_id:
            raise StoreError(
                f"a worker does not find this run in {self.folder}; "
                "use a folder that every worker sees at the same path"
            )
        arrays.write_file(path, content)

    def _file(self, name: str, chunk: Chunk) -> Path:
        corner = zip(chunk.region, self.layout.shape, strict=True)
        position = [part.start // step for part, step in corner][: len(self._lane_sizes())]
        return arrays.chunk_file(self._zarr / name, position + [0] * len(self.plan.shape(name)))

    def _lane_sizes(self) -> dict[str, int]:
        plan = self.plan
        sizes = dict(zip(plan.grid.labels, plan.grid.shape, strict=True))
        return sizes | {"replicate": plan.replicates} if plan.has_replicates else sizes

    def _axes(self) -> dict[str, Any]:
        plan = self.plan
        own = {dim: plan.axes[dim] for name in plan.saved for dim in plan.variables[name].dims}
        return {**plan.grid.labels, **own}

    def _sweep(self) -> None:
        """Remove what a kill left half written, and the statistics of a shorter run."""
        for path in self._zarr.iterdir():
            if path.is_dir() and path.name not in self.plan.saved:
                shutil.rmtree(path)
        for stray in (*self._zarr.rglob("*.partial"), *self._chunks.glob("*.partial")):
            stray.unlink(missing_ok=True)

    def _lay_out(self, group: zarr.Group) -> None:
        plan, lanes = self.plan, self._lane_sizes()
        for name in plan.saved:
            variable, own = plan.variables[name], plan.shape(name)
            sizes = lanes | dict(zip(variable.dims, own, strict=True))
            if (self._zarr / name / "zarr.json").exists():
                zarr.open_array(self._zarr / name, mode="r+").resize(tuple(sizes.values()))
            else:
                chunks = (*self.layout.shape[: len(lanes)], *own)
                dtype, fill = plan.dtype(name), plan.missing(name)
                arrays.create(group, name, sizes, dtype, plan.attributes(name), chunks, fill)
        arrays.put_variables(group, xr.Dataset(coords=coordinates(self._axes())))
        if plan.saved and plan.has_replicates:
            arrays.put_labels(group, "replicate", plan.replicates, plan.replicate_labels)


def write_whole(
    folder: ResultFolder, results: xr.Dataset, inputs: Mapping[str, xr.DataArray]
) -> None:
    """Store results that were computed in one piece. Their attributes come from `describe`."""
    with folder:
        _resumed(folder, results.attrs)
        folder.clear()
        store, attributes = folder.path / STORE, results.attrs | {"complete": False}
        if others := [str(name) for name in results.coords if name not in results.dims]:
            attributes["coordinates"] = " ".join(others)
        with writing(folder.path):
            arrays.put_variables(zarr.create_group(store, attributes=attributes), results)
            _write_inputs(store, inputs)
            _complete(store)


def _resumed(folder: ResultFolder, now: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes of the run to go on with, if there is one. Any other run is refused."""
    stored = attributes_of(folder.path / STORE) if folder.resume else {}
    found = list(differences(stored, now)) if stored else []
    if stored.get("replicates", 1) > now.get("replicates", 1):
        found.append(f"it has {stored['replicates']} replicates, more than {now.get('replicates')}")
    if found:
        raise StoreError(
            f"cannot resume {folder.path}, which is another run: {'; '.join(found[:4])}. "
            "Restore that, or use another folder, or --force in place of --resume"
        )
    return stored


def _layout_to_keep(stored: Mapping[str, Any], plan: Plan, fresh: Layout) -> Layout | None:
    """A small run that is extended starts afresh, rather than go on in tiny chunks."""
    if "chunk" not in stored:
        return None
    *tile, replicates = stored["chunk"]
    kept, before = Layout(tuple(tile), replicates), stored["replicates"]
    is_outgrown = before * _MUCH_LONGER <= plan.replicates and 2 * kept.lanes < fresh.lanes
    has_exact_bands = before <= FEW_REPLICATES and before < plan.replicates
    return None if is_outgrown or has_exact_bands else kept


def _write_inputs(store: Path, inputs: Mapping[str, xr.DataArray]) -> None:
    for name, array in inputs.items():
        group = zarr.open_group(store, path=f"inputs/{name}", mode="a", use_consolidated=False)
        arrays.put_variables(group, array.to_dataset(name="values"))


def _complete(store: Path) -> None:
    with warnings.catch_warnings():
        # Zarr warns that consolidated metadata is its own extension; xarray warns without it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store).attrs["complete"] = True
