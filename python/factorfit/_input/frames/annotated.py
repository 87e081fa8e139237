"""AnnData, in memory or backed by a file. Its `X` is the data, and `var_names` the labels."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._ground.memory import require_memory
from ..kinds import is_dask, is_sparse
from .frame import Frame
from .indexed import with_index

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Positions


class Annotated(Frame):
    def __init__(self, data: Any) -> None:
        self._data = data
        self.names = tuple(data.var_names.tolist())

    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        matrix = self._data.X
        if matrix is None:
            raise ValueError(f"{what} is an AnnData without X. Set its X, to one of its layers for instance.")
        if hasattr(matrix, "to_memory"):
            matrix = matrix.to_memory()
        elif not (isinstance(matrix, np.ndarray) or is_sparse(matrix) or is_dask(matrix)):
            require_memory(matrix.size * matrix.dtype.itemsize, f"Reading {what} from its file")
            matrix = matrix[...]
        return matrix if order is None else matrix[:, order]

    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        """As pandas, which is what `obs` and `obsm` take."""
        return with_index(result, self._data.obs_names, columns)

    def replaced(self, order: Positions | None, values: Any) -> Any:
        result = self._data.to_memory(copy=True)
        if order is not None:
            whole = result.X.astype(np.float64)
            if is_sparse(whole):
                from scipy.sparse import hstack

                others = np.setdiff1d(np.arange(whole.shape[1]), order)
                whole = hstack([values, whole[:, others]], "csr")[:, np.argsort(np.r_[order, others])]
            else:
                whole[:, order] = values
            values = whole
        result.X = None  # Or the new values would take the old ones' type.
        result.X = values
        return result
