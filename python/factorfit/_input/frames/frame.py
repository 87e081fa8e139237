"""What the package needs of a table with labels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from ..._ground.types import Floats, Positions
    from ..labels import Names


class Frame(ABC):
    """`order` holds positions of columns; None stands for all of them, as they lie."""

    names: Names

    @abstractmethod
    def values(self, order: Positions | None, what: str, ranks: bool = False) -> Any:
        """The entries as an array, a sparse matrix or a Dask array, in place where they lie as one.

        With `ranks`, an ordered categorical column gives the positions of its levels.
        """

    @abstractmethod
    def by_row(self, result: NDArray[Any], columns: Sequence[Hashable] | None) -> Any:
        """A result that has one entry, or one row, for each row here."""

    @abstractmethod
    def replaced(self, order: Positions | None, values: Floats) -> Any:
        """A copy with new values in these columns, and all else as it is."""

    def categorical(self, ordered: bool) -> list[int]:
        """The categorical columns whose levels have an order, or those whose levels have none."""
        return []

    def entries(self, position: int, most: int) -> list[Any]:
        """One column as it is, for a matrix that holds its row labels there; nothing if it is longer."""
        return []

    def names_at(self, order: Positions | None) -> Names:
        return self.names if order is None or self.names is None else tuple(self.names[j] for j in order)
