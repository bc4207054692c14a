"""Compare two means when some pairs are incomplete.

Only the names listed here are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pairperm._analysis.effect_size import EffectSize
from pairperm._analysis.intervals import ConfidenceInterval
from pairperm._analysis.null_distribution import NullDistribution
from pairperm._analysis.results import (
    EquivalenceResult,
    RandomisedTest,
    Result,
    _Common,
)
from pairperm._api.from_the_literature import (
    asymptotic_test,
    bhoj_test,
    derrick_test,
    einsporn_habtzghi_test,
    ekbohm_test,
    kim_test,
    lin_stivers_test,
    looney_jones_test,
    maritz_test,
    one_arm_test,
    samawi_vogel_test,
    weighted_z_test,
)
from pairperm._api.other_measures import effect_size, proportions_test, rank_test
from pairperm._api.replicates import random_permutations, random_signs
from pairperm._api.two_means import (
    adaptive_test,
    equivalence_test,
    mixed_model_test,
    multiplication_test,
    permutation_test,
)
from pairperm._errors import DataWarning, InputError, UnavailableError
from pairperm._frames.reshape import from_long, from_samples
from pairperm._version import __version__

if TYPE_CHECKING:
    from pairperm._api.planning import detectable_difference, power, sample_size
    from pairperm._api.report import report
    from pairperm._api.studies import load_results, replay, simulate
    from pairperm._plots.one_test import plot_test
    from pairperm._plots.study import plot_study
    from pairperm._simulation.plans import DetectableDifference, PowerResult, SampleSizeResult
    from pairperm._simulation.study import Study

# These need pandas, Pydantic or Matplotlib, so they load on first use.
_LAZY = {
    "load_results": "_api.studies",
    "report": "_api.report",
    "replay": "_api.studies",
    "simulate": "_api.studies",
    "plot_study": "_plots.study",
    "plot_test": "_plots.one_test",
    "DetectableDifference": "_simulation.plans",
    "PowerResult": "_simulation.plans",
    "SampleSizeResult": "_simulation.plans",
    "detectable_difference": "_api.planning",
    "power": "_api.planning",
    "sample_size": "_api.planning",
    "Study": "_simulation.study",
}

__all__ = [
    "ConfidenceInterval",
    "DataWarning",
    "DetectableDifference",
    "EffectSize",
    "EquivalenceResult",
    "InputError",
    "NullDistribution",
    "PowerResult",
    "RandomisedTest",
    "Result",
    "SampleSizeResult",
    "Study",
    "UnavailableError",
    "__version__",
    "adaptive_test",
    "asymptotic_test",
    "bhoj_test",
    "derrick_test",
    "detectable_difference",
    "effect_size",
    "einsporn_habtzghi_test",
    "ekbohm_test",
    "equivalence_test",
    "from_long",
    "from_samples",
    "kim_test",
    "lin_stivers_test",
    "load_results",
    "looney_jones_test",
    "maritz_test",
    "mixed_model_test",
    "multiplication_test",
    "one_arm_test",
    "permutation_test",
    "plot_study",
    "plot_test",
    "power",
    "proportions_test",
    "random_permutations",
    "random_signs",
    "rank_test",
    "replay",
    "report",
    "samawi_vogel_test",
    "sample_size",
    "simulate",
    "weighted_z_test",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'pairperm' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pairperm.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__


_Common._view = lambda result: __getattr__("report")(result)._repr_html_()
