"""The standardised difference of the means of real data."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from pairperm._analysis.inference.intervals import ConfidenceInterval, alpha_of
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inference.statistic import observe
from pairperm._analysis.inputs.observations import Observations, on_host, sizes_of
from pairperm._analysis.inputs.standard_form import standardise
from pairperm._backends import Backend
from pairperm._errors import InputError, warn
from pairperm._methods.effect_size import EFFECT_SIZE
from pairperm._methods.shared.method import Applied


@dataclass(frozen=True, eq=False)
class EffectSize:
    """A standardised mean difference. Each field is a number for one feature, else an array.

    Attributes
    ----------
    estimate, se
        The standardised difference d, and its standard error.
    corrected
        The estimate with most of its small-sample bias removed, as in Hedges' g.
    """

    estimate: Any
    corrected: Any
    se: Any
    _observations: Observations = field(repr=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """Return the Wald interval, which is the estimate ± z times its standard error.

        Parameters
        ----------
        confidence_level : float
            The level of the interval.

        Returns
        -------
        ConfidenceInterval
            The two ends.
        """
        half = -NormalDist().inv_cdf(alpha_of(confidence_level) / 2) * on_host(self.se)
        ends = (on_host(self.estimate) - half, on_host(self.estimate) + half)
        return ConfidenceInterval(*map(self._observations.deliver, ends))


def _measure(observations: Observations, backend: Backend, dtype: str) -> EffectSize:
    """Compute the effect size, which is NaN where it is undefined."""
    with np.errstate(all="ignore"):
        data, _ = standardise(observations).under_null(np.zeros(len(observations.x)), dtype)
    found = observe(backend, Applied(EFFECT_SIZE, 0), data)
    usable = EFFECT_SIZE.sizes.allow(*sizes_of(observations))
    columns = (np.where(usable, found[n], np.nan) for n in ("estimate", "detail_corrected", "se"))
    estimate, corrected, se = map(observations.deliver, columns)
    return EffectSize(estimate, corrected, se, observations)


def measure_effect(observations: Observations, backend: Backend, dtype: str) -> EffectSize:
    effect = _measure(observations, backend, dtype)
    if len(undefined := np.flatnonzero(np.isnan(on_host(effect.estimate)))):
        reason = f"The effect size needs {EFFECT_SIZE.sizes.needs}, and values that vary."
        if not observations.shape:
            raise InputError(reason)
        warn(f"{observations.which(undefined)}The result is NaN. {reason}")
    if len(flat := np.flatnonzero(on_host(effect.se) <= 1e-7)):
        warn(
            f"{observations.which(flat)}x equals y in every pair, so the standard error is 0 and "
            "the interval a point. It does not show that the true effect is 0."
        )
    return effect


def effect_columns(source: Source) -> dict[str, np.ndarray]:
    """Return the effect size's columns for a table or a report, even if it is undefined."""
    observations, options = source.observations, source.analysis.options
    if not source.design.has_effect_size:
        return {}
    effect = _measure(observations, options.backend, options.dtype)
    names = ("effect_size", "effect_size_low", "effect_size_high")
    columns = (effect.estimate, *effect.confidence_interval())
    return {name: on_host(values).ravel() for name, values in zip(names, columns, strict=True)}
