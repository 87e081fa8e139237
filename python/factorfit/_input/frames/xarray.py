"""xarray: a DataArray of rows by variables, or a Dataset of variables along one dimension."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..arrays import stack
from . import Frame

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats, Positions


def cube_frame(X: Any, what: str) -> Frame | None:
    if isinstance(X, xr.DataArray):
        return _Array(X) if X.ndim == 2 else None
    if len({variable.dims for variable in X.data_vars.values() if variable.ndim}) != 1 or len(X.dims) != 1:
        raise ValueError(
            f"The variables of {what} must lie along one dimension, but it has {tuple(X.dims)}. Pass one "
            "DataArray of rows by variables, or stack the dimensions."
        )
    return _Dataset(X)


class _Cube(Frame):
    def __init__(self, cube: Any) -> None:
        self._cube = cube

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        rows = next(iter(self._cube.dims))
        others = [name for name, labels in self._cube.coords.items() if set(labels.dims) - {rows}]
        coords = self._cube.drop_vars(others).coords
        if result.ndim == 1:
            return xr.DataArray(result, coords, (rows,))
        across = "factor_" if "factor" in (rows, *coords) else "factor"
        array = xr.DataArray(result, coords, (rows, across))
        return array if columns is None else array.assign_coords({across: list(columns)})


class _Array(_Cube):
    def __init__(self, cube: Any) -> None:
        super().__init__(cube)
        labels = cube.indexes.get(cube.dims[1])
        self.names = None if labels is None else tuple(labels.tolist())

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        return (self._cube if order is None else self._cube[:, order]).data

    def replaced(self, order: Positions | None, values: Floats) -> Any:
        if order is not None:
            values, part = np.array(self._cube, dtype=np.result_type(self._cube.dtype, float)), values
            values[:, order] = part
        return self._cube.copy(data=values)


class _Dataset(_Cube):
    def __init__(self, cube: Any) -> None:
        super().__init__(cube)
        # A scalar, such as a map's projection, describes the table and is no column of it.
        self.names = tuple(name for name, variable in cube.data_vars.items() if variable.ndim)

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        names = self.names_at(order) or ()
        shape = (*self._cube.sizes.values(), len(names))
        return stack((self._cube[name].to_numpy() for name in names), shape, names, what)

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        array = super().by_row(result, columns)
        if result.ndim == 1:
            return array
        dataset = array.to_dataset(array.dims[1])
        # Without variables, only a coordinate can hold the rows.
        return dataset if dataset.dims else dataset.assign_coords({array.dims[0]: range(len(result))})

    def replaced(self, order: Positions | None, values: Floats) -> Any:
        new = zip(self.names_at(order) or (), values.T, strict=True)
        return self._cube.assign({name: self._cube[name].copy(data=column) for name, column in new})
