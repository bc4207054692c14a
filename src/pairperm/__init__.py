"""Compare two means when some pairs are incomplete.

Only the names listed here are public. Each loads its libraries when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pairperm._version import __version__

if TYPE_CHECKING:
    from pairperm._analysis.inference.effect_size import EffectSize
    from pairperm._analysis.inference.intervals import ConfidenceInterval
    from pairperm._analysis.inference.null_distribution import NullDistribution
    from pairperm._analysis.results.objects import EquivalenceResult, RandomisedTest, Result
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
    from pairperm._api.planning import detectable_difference, power, sample_size
    from pairperm._api.replaying import replay, replay_results
    from pairperm._api.replicates import random_permutations, random_signs
    from pairperm._api.report import report
    from pairperm._api.studies import load_results, recover_results, simulate
    from pairperm._api.two_groups import two_group_test
    from pairperm._api.two_means import (
        adaptive_test,
        equivalence_test,
        mixed_model_test,
        multiplication_test,
        permutation_test,
    )
    from pairperm._errors import DataWarning, InputError, UnavailableError
    from pairperm._frames.long_tables import from_long
    from pairperm._frames.reshape import from_samples
    from pairperm._planning.answers import (
        DetectableDifference,
        PowerResult,
        SampleSizeResult,
    )
    from pairperm._plots.one_test import plot_test
    from pairperm._plots.study import plot_study
    from pairperm._simulation.description.study_file import Study
    from pairperm._user_code.moment_statistics import Moments, moment_statistic

_MODULES = {
    "_analysis.inference.effect_size": "EffectSize",
    "_analysis.inference.intervals": "ConfidenceInterval",
    "_analysis.inference.null_distribution": "NullDistribution",
    "_analysis.results.objects": "EquivalenceResult RandomisedTest Result",
    "_api.from_the_literature": (
        "asymptotic_test bhoj_test derrick_test einsporn_habtzghi_test ekbohm_test kim_test "
        "lin_stivers_test looney_jones_test maritz_test one_arm_test samawi_vogel_test "
        "weighted_z_test "
    ),
    "_api.other_measures": "effect_size proportions_test rank_test",
    "_api.planning": "detectable_difference power sample_size",
    "_api.replicates": "random_permutations random_signs",
    "_api.report": "report",
    "_api.replaying": "replay replay_results",
    "_api.studies": "load_results simulate recover_results",
    "_api.two_groups": "two_group_test",
    "_api.two_means": (
        "adaptive_test equivalence_test mixed_model_test multiplication_test permutation_test "
    ),
    "_errors": "DataWarning InputError UnavailableError",
    "_user_code.moment_statistics": "Moments moment_statistic",
    "_frames.long_tables": "from_long",
    "_frames.reshape": "from_samples",
    "_plots.one_test": "plot_test",
    "_plots.study": "plot_study",
    "_planning.answers": "DetectableDifference PowerResult SampleSizeResult",
    "_simulation.description.study_file": "Study",
}

__all__ = [
    "ConfidenceInterval",
    "DataWarning",
    "DetectableDifference",
    "EffectSize",
    "EquivalenceResult",
    "InputError",
    "Moments",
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
    "moment_statistic",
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
    "recover_results",
    "replay",
    "replay_results",
    "report",
    "samawi_vogel_test",
    "sample_size",
    "simulate",
    "two_group_test",
    "weighted_z_test",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f"pairperm.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'pairperm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
