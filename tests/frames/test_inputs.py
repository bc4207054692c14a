"""Containers, label alignment, reshaping, and bad input."""

import copy
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from synthetic import NAN, TIED_PVALUES, TIED_X, TIED_Y

import pairperm as pp


def whole(values, gap=None):
    return [gap if np.isnan(value) else round(10 * value) for value in values]


def pvalue(x, y):
    return pp.permutation_test(x, y, alternative="greater").pvalue


CONTAINERS = {
    "list with None": whole,
    "tuple with pd.NA": lambda v: tuple(whole(v, pd.NA)),
    "decimals": lambda v: [Decimal(str(a)) for a in v],
    "NumPy scalars": lambda v: list(v.astype(np.float32)),
    "object array": lambda v: np.array(whole(v), object),
    "masked, hiding infinities": lambda v: np.ma.masked_invalid(np.where(np.isnan(v), np.inf, v)),
    "masked int8": lambda v: np.ma.masked_equal(np.int8(whole(v, -9)), -9),
    "big-endian": lambda v: v.astype(">f8"),
    "Series": pd.Series,
    "Int64": lambda v: pd.Series(whole(v), dtype="Int64"),
    "UInt8": lambda v: pd.Series(whole(v), dtype="UInt8"),
    "Float32": lambda v: pd.Series(v, dtype="Float32"),
    "pandas array": lambda v: pd.array(whole(v), dtype="Int64"),
    "pandas float32 array": lambda v: pd.array(v * np.pi, dtype="Float32"),
    "object Series": lambda v: pd.Series(whole(v, pd.NA), dtype=object),
    "huge Int64": lambda v: pd.Series(whole(v), dtype="Int64") + 2**60,
    "Polars": lambda v: pl.Series(whole(v)),
    "Polars float32": lambda v: pl.Series(v * np.pi, dtype=pl.Float32, nan_to_null=True),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_result_and_is_left_alone(container):
    x, y = CONTAINERS[container](TIED_X), CONTAINERS[container](TIED_Y)
    before = repr(copy.deepcopy((x, y)))
    assert pvalue(x, y) == TIED_PVALUES[0]
    assert repr((x, y)) == before


def test_jax_arrays_in_their_default_float32():
    jnp = pytest.importorskip("jax.numpy")
    result = pp.permutation_test(jnp.asarray(TIED_X), jnp.asarray(TIED_Y), alternative="greater")
    assert (result.backend, result.pvalue) == ("jax", TIED_PVALUES[0])


def test_series_pair_by_label():
    labels = list("abcdefghij")
    x, y = pd.Series(TIED_X, labels).dropna(), pd.Series(TIED_Y, labels).dropna()
    assert pvalue(x, y[::-1]) == TIED_PVALUES[0]
    assert pvalue(x.to_frame("f"), y[::-1].to_frame("f")) == [TIED_PVALUES[0]]
    assert pvalue(*pp.from_samples(x[:4], y[:4][::-1], x[4:], y[4:])) == TIED_PVALUES[0]


def test_polars_frames_pair_features_by_name():
    x, y = (
        pl.DataFrame({"a": TIED_X, "b": whole(TIED_Y)}),
        pl.DataFrame({"b": whole(TIED_X), "a": TIED_Y}),
    )
    frame = pp.permutation_test(x, y, alternative="greater").to_frame()
    assert frame.pvalue.to_dict() == dict(zip("ab", TIED_PVALUES, strict=True))


def long_table():
    wide = pd.DataFrame({"subject": list("abcdefghij"), "pre": TIED_X, "post": TIED_Y})
    return wide.melt("subject", var_name="condition")


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.dropna(),
        lambda t: t.sample(frac=1, random_state=1),
        lambda t: t.to_dict("list"),
        lambda t: pl.DataFrame(t.to_dict("list")),
        lambda t: t.astype({"condition": "category"}),
    ],
)
def test_long_tables(form):
    x, y = pp.from_long(form(long_table()), x="pre", y="post")
    assert np.array_equal([x, y], [TIED_X, TIED_Y], equal_nan=True)
    assert [side.name for side in pp.from_long(form(long_table()))] == ["post", "pre"]


def test_long_table_errors_name_their_cause():
    table = long_table()
    with pytest.raises(
        pp.InputError, match="Subject 'c' has more than one value under the condition 'pre'"
    ):
        pp.from_long(pd.concat((table, table.iloc[[2]])))
    with pytest.raises(pp.InputError, match=r"3 conditions.*'later'"):
        pp.from_long(pd.concat((table, table.iloc[[2]].assign(condition="later"))))
    with pytest.raises(pp.InputError, match="Unknown column 'id'"):
        pp.from_long(table, subject="id")
    with pytest.raises(pp.InputError, match="position 0 has a value but no 'subject'"):
        pp.from_long(table.replace("a", None))


GOOD = [1.0, 2.0, 4.0]


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2], GOOD, "unequal lengths: 2 and 3"),
        (np.ones((3, 2)), GOOD, "unequal shapes"),
        ([1, "2", 3], GOOD, r"x\[1\] is text.*'2'"),
        (GOOD, np.array(["1", "2", "3"]), r"y\[0\] is text"),
        (pd.Series([1, 2, "<0.5"], list("abc")), GOOD, r"x\['c'\] is text"),
        (pl.Series(["1", "2", "3"]), GOOD, "is text"),
        (GOOD, [1, 2, -np.inf], r"y\[2\] is infinite"),
        ([1, 2, 10**400], GOOD, "beyond the range"),
        ([1j, 2, 3], GOOD, "complex"),
        (np.array([1, 2, 3], "datetime64[D]"), GOOD, "real numbers"),
        (pd.Series(pd.to_timedelta([1, 2, 3])), GOOD, "not a number"),
        ([[1, 2], [3]], [[1, 2], [3, 4]], "unequal lengths"),
        ([], [], "empty"),
        (1.0, 2.0, "one value for each subject"),
        (None, GOOD, "one value for each subject"),
        ("123", GOOD, "not a str"),
        ([1, NAN, 3], [NAN, 2, 1], "Nothing usable.*1 pairs, 1 x only and 1 y only"),
        (pd.Series(GOOD, [1, 1, 2]), pd.Series(GOOD), "label 1 occurs more than once in x"),
        (pd.Series(GOOD, ["0", "1", "2"]), pd.Series(GOOD), "differ in type"),
        (pd.DataFrame({"a": GOOD}), pd.DataFrame({"b": GOOD}), "feature 'a' is in only one"),
        (np.broadcast_to(1.0, 6_000_000), np.broadcast_to(1.0, 6_000_000), "limit is 5,000,000"),
    ],
)
def test_bad_data_is_an_error_that_says_what_and_where(x, y, message):
    with pytest.raises(pp.InputError, match=message):
        pp.permutation_test(x, y)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_resamples": 0}, "n_resamples must be a whole number of at least 1"),
        ({"n_resamples": 9.5}, "n_resamples"),
        ({"n_resamples": True}, "n_resamples"),
        ({"n_resamples": 10**12}, "limit"),
        ({"alternative": "two.sided"}, "Did you mean 'two-sided'"),
        ({"resampling": "bootstrap"}, "Unknown resampling"),
        ({"weight": 1.5}, "weight"),
        ({"weight": "pairs"}, "weight"),
        ({"mu": NAN}, "mu must be a finite number"),
        ({"mu": 1e300}, "out of all proportion"),
        ({"rng": -1}, "seed"),
        ({"rng": "one"}, "seed"),
        ({"axis": 1}, "axis 1 is out of range"),
        ({"backend": "torch"}, "numpy, jax, cupy"),
        ({"dtype": "float16"}, "dtype"),
        ({"pvalue_rule": "paper", "resampling": "exact"}, "needs Monte Carlo"),
    ],
)
def test_bad_arguments_are_errors_that_name_them(keywords, message):
    with pytest.raises(pp.InputError, match=message):
        pp.permutation_test(TIED_X, TIED_Y, **keywords)


def test_one_arm_refuses_what_it_cannot_do():
    with pytest.raises(pp.InputError, match="all of x or all of y"):
        pp.one_arm_test(TIED_X, TIED_Y)
    with pytest.raises(pp.InputError, match="two-sided only"):
        pp.one_arm_test(TIED_X[:7], TIED_Y[:7], alternative="less")


def test_importing_loads_no_heavy_library():
    heavy = (
        "pandas",
        "matplotlib",
        "pydantic",
        "jax",
        "cupy",
        "distributed",
        "rich",
        "typer",
        "scipy.stats",
    )
    code = f"import pairperm, sys; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_exists():
    assert [name for name in pp.__all__ if not hasattr(pp, name)] == []


def test_a_keyword_that_a_test_lacks_is_a_type_error():
    with pytest.raises(TypeError, match=r"kim_test\(\) got an unexpected keyword .* 'weight'"):
        pp.kim_test(TIED_X, TIED_Y, weight=1)
