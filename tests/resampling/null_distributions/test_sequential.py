import numpy as np
import pytest
from synthetic import sample

import pairperm as pp
from pairperm._resampling.null_distributions import sequential


@pytest.mark.parametrize("side", ["greater", "less", "two-sided"])
def test_it_equals_the_rule_applied_to_all_replicates(backend, side, monkeypatch):
    monkeypatch.setattr(sequential, "_ROUND", 512)
    x, y = sample((14, 5, 4), features=(12,))
    x, common = x + np.linspace(-1.6, 1.6, 12), {"rng": 3, "alternative": side}
    whole = pp.permutation_test(x, y, resampling="monte-carlo", n_resamples=3000, **common)

    def tail(extreme):
        if extreme[:99].sum() >= 20:
            return (1 + extreme[:99].sum()) / 100
        return (
            20 / (np.flatnonzero(extreme)[19] + 1)
            if extreme.sum() >= 20
            else (1 + extreme.sum()) / 3001
        )

    def in_order(feature):
        """The replicates of the feature, which its null distribution would sort."""
        analysis = whole[feature]._source.analysis
        with monkeypatch.context() as patch:
            patch.setattr(
                "pairperm._resampling.null_distributions.discrete_distribution.DiscreteDistribution.of",
                lambda values: values,
            )
            return analysis.map_null_distributions(lambda _, values: values)[0]

    expected = []
    for observed, *values in map(in_order, range(12)):
        upper, lower = (tail(sign * np.array(values) >= sign * observed - 1e-9) for sign in (1, -1))
        expected.append({"greater": upper, "less": lower}.get(side, min(1, 2 * min(upper, lower))))
    result = pp.permutation_test(
        x, y, resampling="sequential", n_resamples=99, max_resamples=3000, backend=backend, **common
    )
    assert result.pvalue == pytest.approx(expected, rel=1e-12)
    assert min(expected) < 0.001 < 0.21 < max(expected)


def test_it_lets_holm_find_what_monte_carlo_cannot_and_the_plain_test_says_so():
    x, y = sample((30, 0, 0), features=(300,))
    x[:, 7] += 4
    with pytest.warns(pp.DataWarning, match="cannot show a p-value below 0.0002.*sequential"):
        assert pp.permutation_test(x, y, rng=1).adjusted_pvalue("holm").min() == pytest.approx(0.06)
    result = pp.permutation_test(x, y, resampling="sequential", max_resamples=100_000, rng=1)
    assert np.flatnonzero(result.adjusted_pvalue("holm") <= 0.05).tolist() == [7]
    with pytest.warns(pp.DataWarning, match="max_resamples="):
        result.adjusted_pvalue("holm", alpha=0.001)


def test_bh_warns_only_where_a_feature_is_held_back_by_the_replicates():
    x, y = sample((30, 0, 0), features=(40,))
    pp.permutation_test(x, y, n_resamples=999, rng=1).adjusted_pvalue("bh")
    x[:, 7] += 4
    with pytest.warns(pp.DataWarning, match="too large for bh on 40 features"):
        pp.permutation_test(x, y, n_resamples=999, rng=1).adjusted_pvalue("bh")


def test_a_study_warns_of_an_alpha_out_of_reach():
    keys = {"seed": 1, "runs": 10, "n_resamples": 999, "design": {"sizes": [20, 0, 0]}}
    with pytest.warns(pp.DataWarning, match="never rejects at alpha = 0.001"):
        pp.simulate(keys | {"alpha": [0.05, 0.001]})
    pp.simulate(keys | {"alpha": 0.002})


def test_fewer_replicates_in_all_than_at_first_are_refused():
    with pytest.raises(pp.InputError, match=r"max_resamples must be .* at least 9999"):
        pp.permutation_test(*sample((9, 0, 0)), resampling="sequential", max_resamples=100)
