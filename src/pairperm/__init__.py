"""Compare two means when some pairs are incomplete.

Only the names listed here are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pairperm._analysis.null_distribution import NullDistribution
from pairperm._analysis.results import (
    ConfidenceInterval,
    EquivalenceResult,
    RandomisedTest,
    Result,
)
from pairperm._api.replicates import random_permutations, random_signs
from pairperm._api.two_means import (
    asymptotic_test,
    derrick_test,
    einsporn_habtzghi_test,
    equivalence_test,
    kim_test,
    lin_stivers_test,
    looney_jones_test,
    maritz_test,
    one_arm_test,
    permutation_test,
    weighted_z_test,
)
from pairperm._errors import DataWarning, InputError, UnavailableError
from pairperm._frames.reshape import from_long, from_samples
from pairperm._version import __version__

if TYPE_CHECKING:
    from pairperm._api.studies import load_results, replay, simulate
    from pairperm._plots.one_test import plot_test
    from pairperm._plots.study import plot_study
    from pairperm._simulation.power import PowerResult, SampleSizeResult, power, sample_size
    from pairperm._simulation.study import Study

# These need pandas, Pydantic or Matplotlib, so they load on first use.
_LAZY = {
    "load_results": "_api.studies",
    "replay": "_api.studies",
    "simulate": "_api.studies",
    "plot_study": "_plots.study",
    "plot_test": "_plots.one_test",
    "PowerResult": "_simulation.power",
    "SampleSizeResult": "_simulation.power",
    "power": "_simulation.power",
    "sample_size": "_simulation.power",
    "Study": "_simulation.study",
}

__all__ = [
    "ConfidenceInterval",
    "DataWarning",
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
    "asymptotic_test",
    "derrick_test",
    "einsporn_habtzghi_test",
    "equivalence_test",
    "from_long",
    "from_samples",
    "kim_test",
    "lin_stivers_test",
    "load_results",
    "looney_jones_test",
    "maritz_test",
    "one_arm_test",
    "permutation_test",
    "plot_study",
    "plot_test",
    "power",
    "random_permutations",
    "random_signs",
    "replay",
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
