"""Warnings and advice, users' own statistics, non-inferiority, and references."""

import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest
from synthetic import sample

import pairperm as pp
from pairperm._methods import DATA_METHODS
from pairperm._methods.effect_size import EFFECT_SIZE

X = np.array([5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, np.nan, np.nan, np.nan])
Y = np.array([4.6, 5.4, 4.9, 5.8, 5.2, 6.0, np.nan, np.nan, np.nan, 4.4, 5.6, 5.0])


def test_a_far_too_wide_quantile_interval_keeps_its_value_and_names_the_inverted_one():
    pp.permutation_test(X, Y).confidence_interval()
    with pytest.warns(pp.DataWarning, match=r"Inversion gives 50\.28\d* to 51\.2"):
        ends = pp.permutation_test(X + 50, Y).confidence_interval()
    assert np.round(ends, 1).tolist() == [42.4, 59.1]
    with pytest.warns(pp.DataWarning, match=r"1 of 2 features \(1\): The quantile"):
        pp.permutation_test(np.c_[X, X + 50], np.c_[Y, Y]).confidence_interval()


def test_a_few_unpaired_values_that_outweigh_the_pairs_are_named():
    x, y = sample((40, 0, 0), shift=1.2)
    assert pp.permutation_test(x, y, rng=1).pvalue < 0.001
    with pytest.warns(pp.DataWarning, match="A few unpaired observations decide"):
        result = pp.permutation_test(*pp.from_samples(x, y, [3, 4], [3, 4]), rng=1)
    assert result.pvalue == pytest.approx(1 / 3, abs=0.02)


def test_the_report_names_a_better_test_only_where_there_is_one():
    with pytest.warns(pp.DataWarning, match="unused"):
        assert "mixed_model_test(se='observed')" in repr(pp.permutation_test(*sample((8, 5, 0))))
    x, y = sample((10, 30, 5))
    assert "adaptive_test" in repr(pp.permutation_test(x, 3 * y))
    assert "advice" not in repr(pp.permutation_test(x, y)) + repr(pp.permutation_test(3 * x, y))


def mean_of_the_pairs(xp, x, y):
    differences = xp.where(xp.isnan(x - y), 0.0, x - y)
    return xp.sum(differences, axis=-1) / xp.sum(xp.astype(~xp.isnan(x - y), x.dtype), axis=-1)


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-14, 0), (1, 1e6)])
def test_an_own_statistic_sees_the_data_as_they_are_and_keeps_its_ties(backend, unit, offset):
    x, y = (unit * arm + offset for arm in sample((7, 3, 2), shift=0.5, decimals=1))
    result = pp.permutation_test(
        x, y, statistic=mean_of_the_pairs, mu=0.1 * unit, n_resamples=20_000, rng=1, backend=backend
    )
    assert result.statistic / unit == pytest.approx(np.nanmean(x - y) / unit - 0.1)
    exact = pp.permutation_test(x, y, weight=1, mu=0.1 * unit).pvalue  # t rises with the mean
    assert abs(result.pvalue - exact) < 4 * result.pvalue_se


def test_an_own_statistic_is_batched_sequential_and_can_be_pickled():
    x, y = sample((25, 3, 2), features=(2,))
    result = pp.permutation_test(
        x + np.array([0, 3]),
        y,
        statistic=mean_of_the_pairs,
        resampling="sequential",
        max_resamples=19_999,
        rng=1,
    )
    assert pickle.loads(pickle.dumps(result))[1].pvalue == pytest.approx(1e-4)
    assert "mean_of_the_pairs" in repr(result[0])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"statistic": "mean"}, "must be a function"),
        ({"statistic": mean_of_the_pairs, "resampling": "exact"}, "no exact resampling"),
        ({"statistic": mean_of_the_pairs, "weight": 1}, "belongs to the built-in"),
        ({"statistic": lambda xp, x, y: xp.mean(x, axis=-1)}, "gives NaN"),
    ],
)
def test_a_wrong_own_statistic_is_refused(keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.permutation_test(X, Y, **keywords)


def test_an_infinite_margin_is_one_one_sided_test():
    result, side = (
        pp.equivalence_test(X, Y, (-0.2, np.inf)),
        pp.permutation_test(X, Y, mu=-0.2, alternative="greater"),
    )
    assert (result.pvalue, result.upper, result.margin) == (side.pvalue, None, (-0.2, np.inf))
    assert result.confidence_interval(0.9) == pytest.approx(side.confidence_interval(0.95))
    assert "non-inferiority" in repr(result)
    assert pp.equivalence_test(np.c_[Y, X], np.c_[X, Y], (-np.inf, 0.2))[0].pvalue == side.pvalue
    for margin in (np.inf, (-np.inf, np.inf), (np.inf, 1), (0, np.nan)):
        with pytest.raises(pp.InputError, match="margin must be"):
            pp.equivalence_test(X, Y, margin)


def test_every_reference_is_in_a_docstring_and_in_the_citation_file():
    docs = " ".join(
        " ".join(inspect.getdoc(getattr(pp, name)).split())
        for name in pp.__all__
        if name != "__version__"
    )
    citations = (Path(__file__).parents[3] / "CITATION.cff").read_text("utf-8")
    without = {name for name, method in DATA_METHODS.items() if not method.reference}
    assert without == {"paired-t", "sign-flip", "welch"}
    for method in (*DATA_METHODS.values(), EFFECT_SIZE):
        for reference in method.reference.splitlines():
            assert reference in docs
            assert reference.split("). ")[1].split(". ")[0] in citations
