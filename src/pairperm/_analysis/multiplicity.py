"""P-values adjusted for testing many features."""

from dataclasses import replace

import numpy as np

from pairperm._analysis.batches import Recipe, as_block
from pairperm._analysis.observations import Observations
from pairperm._analysis.observed import observe
from pairperm._analysis.pvalues import Analysis
from pairperm._analysis.sampled import replicates_of
from pairperm._analysis.standard_form import prepare
from pairperm._backends import Array, Backend, get_backend
from pairperm._backends.base import even_split
from pairperm._backends.parallel import on_threads
from pairperm._backends.tiles import Tiling, budget_of
from pairperm._errors import InputError
from pairperm._methods.shared.sample import Data
from pairperm._progress import progress
from pairperm._random.matrices import SHORT_KEYS
from pairperm._random.streams import derive_key

ADJUSTMENTS = ("bh", "holm", "max-t")


def benjamini_hochberg(pvalues: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    return np.atleast_1d(false_discovery_control(pvalues))


def holm(pvalues: np.ndarray) -> np.ndarray:
    order = np.argsort(pvalues)
    stepped = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)]


def _strength(xp: Array, alternative: str, statistic: Array) -> Array:
    return {"two-sided": xp.abs, "greater": xp.positive, "less": xp.negative}[alternative](
        statistic
    )


def _count_maxima(
    backend: Backend, static: tuple[Recipe, str], data: Data, key: Array, first: Array, stop: Array
) -> Array:
    """For features from the weakest up: how often a replicate of it or a weaker one reaches it."""
    xp, (recipe, alternative) = backend.xp, static
    _, test = recipe.apply(backend, data)
    values = replicates_of(backend, recipe, data, key, first).values(test)[0, ...]
    bound = (_strength(xp, alternative, test.statistic) - test.tolerance)[0, :, None]
    wanted = backend.arange(recipe.replicates, xp.uint32) + first < stop
    return backend.count(
        (backend.running_max(_strength(xp, alternative, values)) >= bound) & wanted
    )[None, :]


def require_one_pattern(observations: Observations, features: np.ndarray) -> None:
    missing = np.isnan(np.concatenate((observations.x[features], observations.y[features]), axis=1))
    if len(others := np.flatnonzero((missing != missing[0]).any(axis=1))):
        first, other = (observations.label(features[row]) for row in (0, others[0]))
        raise InputError(
            f"max-t needs one missingness pattern for all features, but {first!r} and {other!r} "
            "have different gaps. Use 'holm' or 'bh', which allow any."
        )


def max_t(analysis: Analysis, observations: Observations, features: np.ndarray) -> np.ndarray:
    """Westfall and Young's step-down: each replicate moves the same subjects in every feature."""
    options, total = analysis.options, analysis.options.n_resamples
    if "exact" not in options.method.resampling:
        raise InputError(f"max-t needs the permutation test, not {options.method_name!r}.")
    require_one_pattern(observations, features)
    backend = get_backend(options.backend_name)
    chosen = observations.select(features, features.shape)
    data, _ = replace(analysis, prepared=prepare(chosen, keep_subjects=True)).under_null()
    order = np.argsort(
        _strength(np, options.alternative, observe(options, data).statistic), kind="stable"
    )
    short_keys = bool(data.n2[0] + data.n3[0] <= SHORT_KEYS)
    batch = replace(as_block(backend, order, shared=True), short_keys=short_keys)
    loaded, key = batch.load(backend, data), backend.to_device(derive_key(options.seed))

    def work(tiling: Tiling) -> np.ndarray:
        size = even_split(total, 8 * tiling.batch_elements // len(order))
        static = (
            Recipe(options.method_name, options.weight, short_keys, tiling, size),
            options.alternative,
        )

        def run(first: int) -> np.ndarray:
            span = (backend.to_device(np.uint32(number)) for number in (first, total))
            return batch.unload(backend, backend.run(_count_maxima, static, loaded, key, *span))[1]

        counts = np.zeros(len(order), np.int64)
        with progress("Adjusting", total) as advance:
            for _, more in on_threads(run, range(0, total, size), backend.threads()):
                counts += more
                advance(size)
        return counts

    shares = (budget_of(backend).attempt(work) + 1) / (total + 1)
    # These are other replicates than the feature's own, so chance alone could undercut its p-value.
    shares = np.maximum(shares, analysis.findings.pvalue[order])
    return np.maximum.accumulate(shares[::-1])[::-1][np.argsort(order)]
