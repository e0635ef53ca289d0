"""An AnnData or a MuData as a table (`obs`) beside a matrix of genes. Neither is imported."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from widefit._design.inputs.assays import is_assays, on_rows, side_by_side
from widefit._design.inputs.features import MAIN_LAYER, Matrix
from widefit._design.inputs.genotypes import is_fileset
from widefit._design.inputs.table import is_frame, listing
from widefit._engine.matrix.columns import as_block
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError

_COMPARED_ROWS = 64


def is_annotated(data: Any) -> bool:
    """Whether `data` is an AnnData, the `raw` part of one, or a MuData."""
    owners = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    return not owners.isdisjoint(["anndata", "mudata"]) and hasattr(data, "var_names")


def separated(
    data: Any, x: Any, layer: str | None = MAIN_LAYER, *, apart: bool = False
) -> tuple[Any, Any]:
    """`data` and `x`, with any AnnData or dict of assays replaced by its table or its `Matrix`.

    Beside an AnnData, `x` may name a layer, and is by default `layer`. Assays that stay
    `apart` come as a dict, each on its own rows.
    """
    if apart and is_annotated(data) and hasattr(data, "mod") and isinstance(x, str | None):
        data, x, layer = data.obs, data, x or layer
    if apart and is_annotated(x) and hasattr(x, "mod"):
        x = dict(x.mod)
    if is_assays(x):
        x = {k: separated(None, own, layer)[1] for k, own in x.items()}
        x = x if apart else side_by_side(x, layer)
    elif is_annotated(x):
        x = _genes(x, layer if hasattr(x, "obs") else MAIN_LAYER)
    if not is_annotated(data):
        return data, x
    if not hasattr(data, "obs"):
        raise DataError("An AnnData's `raw` has no `obs`. Give the AnnData, with `x='raw'`.")
    if x is None or (isinstance(x, str) and not is_fileset(x)):
        x = _genes(data, layer if x is None else x)
    elif not (isinstance(x, Matrix) or is_frame(x) or is_fileset(x)):
        names = _names(_owner(data, x)) if getattr(x, "shape", None) == data.shape else None
        x = Matrix(_source(x), names, layer=None)
    return data.obs, x


def _owner(data: Any, x: Any) -> Any:
    """Whose genes a matrix has, if its shape is that of the AnnData and perhaps of its `raw`."""
    raw = getattr(data, "raw", None)
    if raw is None or raw.shape != data.shape or raw.var_names.equals(data.var_names):
        return data
    first, held = (
        as_block(x[:_COMPARED_ROWS]),
        [(raw, raw.X), *((data, own) for own in (data.X, *data.layers.values()))],
    )
    owners = [
        owner
        for owner, own in held
        if own is not None and np.array_equal(as_block(own[:_COMPARED_ROWS]), first, equal_nan=True)
    ]
    if len(set(map(id, owners))) != 1:
        raise DataError(
            "The AnnData and its `raw` list their genes differently, and `x` could follow either. "
            "Give `x='raw'` or the name of a layer, or a table with the genes' names."
        )
    return owners[0]


def _genes(data: Any, layer: str | None) -> Matrix:
    if layer is None:
        raise ArgumentError(
            "The fit was given its matrix as `x=`, so it cannot tell which of this AnnData's to "
            "read. Give that as `x=` too, beside the AnnData."
        )
    if hasattr(data, "mod"):
        assays = {k: on_rows(_genes(own, layer), data.obs_names) for k, own in data.mod.items()}
        return cast(Matrix, side_by_side(assays, layer))
    layers = list(getattr(data, "layers", ()))
    offered = [MAIN_LAYER, *layers, *["raw"] * (getattr(data, "raw", None) is not None)]
    if layer not in offered:
        raise ArgumentError(f"The AnnData has no layer {layer!r}; it has {listing(offered, 12)}.")
    owner = data.raw if layer == "raw" and layer not in layers else data
    values = data.layers[layer] if layer in layers else owner.X
    if values is None:
        raise DataError(f"The AnnData has no `X`. Name a layer as `x=`: {listing(offered[1:])}.")
    is_raw = not hasattr(data, "obs")
    return Matrix(_source(values), _names(owner), data.obs_names.copy(), None if is_raw else layer)


def _names(data: Any) -> list[Any]:
    names: list[Any] = data.var_names.tolist()
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(
            f"The AnnData has repeated gene names: {listing(repeated)}. Call its "
            "`var_names_make_unique()` first."
        )
    return names


def _source(values: Any) -> Any:
    if hasattr(values, "to_memory"):
        # Each block of a backed sparse matrix's columns could cost a pass over its whole file.
        return values.to_memory()
    if type(values).__module__.startswith("h5py"):
        values.file.flush()  # So that workers read what this process sees.
        path = Path(values.file.filename).absolute()
        return BackedMatrix(path, values.name, values.shape, values.dtype)
    return values


@dataclass(frozen=True, eq=False)
class BackedMatrix:
    """A dense matrix in an HDF5 file. It holds no open file, so it can be sent to workers."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    ndim: ClassVar[int] = 2
    on_demand: ClassVar[bool] = True

    def __getitem__(self, key: tuple[slice, slice | Array]) -> Array:
        import h5py

        rows, columns = key
        try:
            try:
                opened = h5py.File(self.path, "r")
            except OSError:  # With `backed=True`, the user's process holds a lock for writing.
                opened = h5py.File(self.path, "r", locking=False)
            with opened as file:
                if isinstance(columns, slice):
                    return np.asarray(file[self.name][rows, columns])
                ordered, back = np.unique(columns, return_inverse=True)  # As HDF5 needs them.
                return np.asarray(file[self.name][rows, ordered])[:, back]
        except (OSError, KeyError) as error:
            raise DataError(
                f"{self.path} is read in place, and cannot be read now: {error}. Restore it, or "
                "fit again."
            ) from error
