"""Trials in Python: x, y and the groups must belong to the same subjects."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pairperm as pp

KEYS = {"condition": "visit", "value": "sbp", "x": "week12", "y": "baseline"}


@pytest.fixture
def wide():
    """Synthetic, with ids that are not in sorted order and that start again in each site."""
    rng = np.random.default_rng(3)
    values = (150 + 8 * rng.normal(size=(80, 3)).cumsum(axis=1)).round(1)
    frame = pd.DataFrame(values, columns=["baseline", "week6", "week12"])
    frame.loc[::5, "week12"], ids = np.nan, rng.permutation(80)
    return frame.assign(id=ids + 1, site=ids // 40, number=ids % 40, arm=["a", "b"] * 40)


def long_of(wide):
    return wide.melt(["id", "site", "number", "arm"], var_name="visit", value_name="sbp")


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, lambda t: t.to_dict("list")])
@pytest.mark.parametrize("subject", ["id", ["id"], ["site", "number"]])
def test_from_long_returns_the_groups_in_the_order_of_x_and_y(wide, library, subject):
    rows = long_of(wide).sample(frac=1, random_state=1)
    rows["arm"] = rows.arm.where(rows.visit == "week6")
    x, y, group = pp.from_long(library(rows), subject=subject, group="arm", **KEYS)
    right = pp.two_group_test(wide.week12, wide.baseline, wide.arm, baseline="y")
    for inputs in ((x, y, group), [own.to_numpy() for own in (x, y, group)]):
        assert pp.two_group_test(*inputs, baseline="y").pvalue == pytest.approx(right.pvalue)
    assert repr(pp.two_group_test(x, y, group, baseline="y")).startswith(
        "From baseline to week12, "
    )
    assert "sbp" in pp.plot_test(pp.derrick_test(x, y)).axes[0].get_ylabel()
    assert json.dumps(x.attrs) and pd.concat([x, y], axis=1).shape == (80, 2)


def test_ids_that_start_again_get_the_remedy(wide):
    with pytest.raises(pp.InputError, match="give subject a list"):
        pp.from_long(long_of(wide), subject="number", **KEYS)


def test_labelled_and_unlabelled_inputs_get_a_warning(wide):
    x, y = pp.from_long(long_of(wide), subject="id", **KEYS)
    by_id = wide.set_index("id").arm
    for inputs in (
        (x, y, wide.arm.to_numpy()),
        (x, y, pl.Series(wide.arm)),
        (x, y.to_numpy(), by_id),
        (x.to_numpy(), y.tolist(), by_id),
    ):
        with pytest.warns(pp.DataWarning, match="paired by position"):
            pp.two_group_test(*inputs)
    with pytest.warns(pp.DataWarning, match="paired by position"):
        pp.from_samples(x, y.to_numpy())


@pytest.mark.filterwarnings("ignore:.*no group")
def test_row_numbers_against_ids_get_a_warning(wide):
    by_id = wide.set_index("id")
    for group in (by_id.arm, by_id.arm.rename_axis(None).sort_index()):
        with pytest.warns(pp.DataWarning, match="mere row numbers"):
            pp.two_group_test(wide.week12, wide.baseline, group)
    with pytest.warns(pp.DataWarning, match="mere row numbers"):
        pp.derrick_test(wide.week6, by_id.baseline)


def test_the_columns_of_one_frame_get_no_warning(wide):
    some = wide[wide.site == 0]
    pvalues = [
        pp.two_group_test(some.week6, some.baseline, group).pvalue
        for group in (some.arm, some.arm.to_numpy(), wide.arm)
    ]
    assert len(set(pvalues)) == 1


def test_an_index_of_subjects_that_repeats_gets_a_warning(wide):
    rows = wide.rename(columns={"number": "patient"})
    assert (
        pp.derrick_test(*(rows.set_index("site")[n] for n in ("week6", "baseline"))).n_pairs == 80
    )
    with pytest.warns(pp.DataWarning, match="80 rows of 40 subjects"):
        pp.derrick_test(*(rows.set_index("patient")[n] for n in ("week6", "baseline")))


def test_a_mixed_model_warns_of_a_visit_that_predicts_who_is_missing(wide):
    wide["week12"] = (wide.week6 + wide.number / 4).where(wide.week6 < wide.week6.quantile(0.7))
    x, y, group = pp.from_long(long_of(wide), subject="id", group="arm", **KEYS)
    for test in (lambda: pp.two_group_test(x, y, group), lambda: pp.mixed_model_test(x, y)):
        with pytest.warns(pp.DataWarning, match="'week6' predict who is missing.*mmrm"):
            test()
