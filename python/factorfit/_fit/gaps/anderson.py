"""Anderson's acceleration of a fixed-point iteration such as EM."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ..._ground.types import Floats

_MEMORY = 10


class Anderson:
    """Blends the last few steps so that their movements cancel. The caller must check that it gains."""

    def __init__(self) -> None:
        self._images: deque[Floats] = deque(maxlen=_MEMORY)
        self._moves: deque[Floats] = deque(maxlen=_MEMORY)

    @property
    def is_empty(self) -> bool:
        return not self._moves

    def propose(self, point: Floats, image: Floats) -> Floats | None:
        """Record that one step took `point` to `image`, and guess the fixed point; None at first."""
        self._images.append(image)
        self._moves.append(image - point)
        if len(self._moves) < 2:
            return None
        blend = np.linalg.lstsq(np.diff(self._moves, axis=0).T, self._moves[-1], rcond=1e-10)[0]
        return image - blend @ np.diff(self._images, axis=0)

    def forget(self) -> None:
        self._images.clear()
        self._moves.clear()
