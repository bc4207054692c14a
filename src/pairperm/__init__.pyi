from ._analysis.inference.effect_size import EffectSize
from ._analysis.inference.intervals import ConfidenceInterval
from ._analysis.inference.null_distribution import NullDistribution
from ._analysis.results.objects import EquivalenceResult, RandomisedTest, Result
from ._api.from_the_literature import (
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
from ._api.other_measures import effect_size, proportions_test, rank_test
from ._api.planning import detectable_difference, power, sample_size
from ._api.replaying import replay, replay_results
from ._api.replicates import random_permutations, random_signs
from ._api.report import report
from ._api.studies import load_results, recover_results, simulate
from ._api.two_groups import two_group_test
from ._api.two_means import (
    adaptive_test,
    equivalence_test,
    mixed_model_test,
    multiplication_test,
    permutation_test,
)
from ._errors import DataWarning, InputError, UnavailableError
from ._frames.long_tables import from_long
from ._frames.reshape import from_samples
from ._planning.answers import (
    DetectableDifference,
    PowerResult,
    SampleSizeResult,
)
from ._plots.one_test import plot_test
from ._plots.study import plot_study
from ._simulation.description.study_file import Study
from ._user_code.moment_statistics import Moments, moment_statistic
from ._version import __version__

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
