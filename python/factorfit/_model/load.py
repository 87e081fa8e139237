"""A model from its file."""

import os

from .model import FactorModel
from .storage import read_fields


def load(path: str | os.PathLike[str]) -> FactorModel:
    """Read a model that `FactorModel.save` wrote. Nothing in the file is ever run.

    Parameters
    ----------
    path : str or path-like
        The name that was given to `save`.

    Returns
    -------
    FactorModel
        The same model, bit for bit, without its input.

    Raises
    ------
    ValueError
        If the file is damaged, holds something else, or is from a newer factorfit; or if it declares more
        than 64 GB, or far more than its own size can hold. Sizes are checked before anything is read.
    OSError
        If the file cannot be opened.
    """
    return FactorModel(**read_fields(path))
