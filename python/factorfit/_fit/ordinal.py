"""The fit of what `polychoric` returns."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from .._ground import _core
from .._ground.memory import require_memory
from .._input.answers import pairs_among
from .._input.covariance import matrix_source
from .named import read_structure
from .solve import fit_or_repair

if TYPE_CHECKING:
    from .._ground.types import Floats
    from .._input.ordinal.result import Polychoric
    from .._model import FactorModel
    from .options import Options


def fit_polychoric(items: Polychoric, n_obs: float | None, options: Options) -> FactorModel:
    source = matrix_source(_completed(items, options), items.names, n_obs, options.n_threads)
    model = fit_or_repair(source, options, full_check=True, what="The polychoric matrix")
    unknown = items.unknown_pairs
    left_out = pairs_among(unknown, model._parameters.distinct.varying)
    sample = model._sample
    if len(left_out):
        first, second = model._parameters.distinct.varying[left_out[0]].tolist()
        sample = sample.knowing(unobserved_pairs=len(left_out), first_unseen=first, second_unseen=second)
    return replace(
        model,
        missing="pairwise" if items._gaps.any() else None,
        _sample=replace(sample, unseen=unknown.view if len(left_out) else None, answers=items._answers),
        _thresholds=[None if cuts is None else cuts.tolist() for cuts in items.thresholds],
        _codings=items._codings,
    )


def _completed(items: Polychoric, options: Options) -> Floats:
    """An unknown pair gets what as many free factors imply, as judged from the other pairs."""
    if not len(items.unknown_pairs):
        return items.matrix
    n = len(items.matrix)
    require_memory(130.0 * n * n, f"Leaving pairs out of a fit of {n} items")
    k = read_structure(options, items.matrix.diagonal(), items.names).n_factors
    return _core.complete_correlations(items.matrix, items.unknown_pairs.tolist(), k)
