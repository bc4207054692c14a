"""Labels, column orders and digits that must not be lost on the way in."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from synthetic import TIED_PVALUES, TIED_X, TIED_Y, sample

import pairperm as pp

LONG = pd.DataFrame({"subject": range(10), "pre": TIED_X, "post": TIED_Y}).melt(
    "subject", var_name="condition"
)


def pvalue(x, y):
    return pp.permutation_test(x, y, alternative="greater").pvalue


def test_labels_that_never_meet_are_named():
    x, y = (LONG.value[LONG.condition == name] for name in ("pre", "post"))
    with pytest.warns(pp.DataWarning, match="no pairs.*from_long"):
        pvalue(x, y)
    with pytest.raises(pp.InputError, match="in only one of x_paired and y_paired"):
        pp.from_samples(x[:4], y[:4])
    with pytest.raises(pp.InputError, match="in only one of x_paired"):
        pp.from_samples(x[:4], x[1:5])
    with pytest.warns(pp.DataWarning, match="No 'subject' has both conditions"):
        pp.from_long(LONG.assign(subject=range(20)))


def test_labels_of_mixed_types_are_refused():
    mixed = LONG.astype({"subject": object})
    mixed.loc[11, "subject"] = "1"
    with pytest.raises(pp.InputError, match="differ in type"):
        pp.from_long(mixed)
    with pytest.raises(pp.InputError, match="1 of x and '1' of y"):
        pvalue(pd.Series(TIED_X), pd.Series(TIED_Y, mixed.subject[10:]))


FRAMES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}


@pytest.mark.parametrize("first", FRAMES)
@pytest.mark.parametrize("second", FRAMES)
def test_columns_match_by_name_across_libraries(first, second):
    x, y = {"a": TIED_X, "b": TIED_Y}, {"b": TIED_X, "a": TIED_Y}
    assert pvalue(FRAMES[first](x), FRAMES[second](y)).tolist() == list(TIED_PVALUES)
    parts = [
        FRAMES[kind]({name: own[:4] for name, own in arm.items()})
        for kind, arm in ((first, x), (second, y))
    ]
    unpaired = {"a": TIED_X[4:7], "b": TIED_Y[7:]}, {"b": TIED_X[4:7], "a": TIED_Y[7:]}
    assert pvalue(*pp.from_samples(*parts, *map(FRAMES[second], unpaired))).tolist() == list(
        TIED_PVALUES
    )
    with pytest.raises(pp.InputError, match="in only one of"):
        pvalue(FRAMES[first](x), FRAMES[second]({"a": TIED_Y, "c": TIED_X}))


def test_the_levels_of_an_index_match_by_name():
    x, y = sample((9, 0, 0), shift=1)
    index = pd.MultiIndex.from_product((range(3), range(3)), names=["site", "number"])
    assert pvalue(pd.Series(x, index), pd.Series(y, index).swaplevel()) == pvalue(x, y)


ORDERED = pd.CategoricalDtype(["pre", "post"], ordered=True)


@pytest.mark.parametrize(
    "table",
    [
        LONG.astype({"condition": ORDERED}),
        pl.DataFrame(
            LONG.to_dict("list"), schema_overrides={"condition": pl.Enum(["pre", "post"])}
        ),
        pa.Table.from_pandas(LONG.astype({"condition": ORDERED})),
    ],
)
def test_an_ordered_condition_sets_x_and_y(table):
    assert pvalue(*pp.from_long(table)) == TIED_PVALUES[0]


def huge(values, kind=int):
    return [None if np.isnan(value) else kind(2**60 + round(10 * value)) for value in values]


def test_huge_integers_keep_their_differences():
    x, y = huge(TIED_X), huge(TIED_Y)
    table = LONG.to_dict("list") | {"value": x + y}
    for arms in (
        (huge(TIED_X, np.uint64), huge(TIED_Y, np.uint64)),
        pp.from_samples(x[:4], y[:4], x[4:7], np.array(y[7:])),
        *(pp.from_long(kind(table), x="pre") for kind in (dict, pl.DataFrame, pa.table)),
        (pa.array(x), pa.chunked_array([y[:3], y[3:]])),
    ):
        assert pvalue(*arms) == TIED_PVALUES[0]


def test_values_dwarfed_by_one_get_a_warning():
    for largest in (3e10, 1e12):
        with pytest.warns(pp.DataWarning, match="so much larger than the rest"):
            pp.permutation_test([largest, *range(1, 8)], [0] * 8)
    assert pp.permutation_test([1e7, *range(1, 8)], [0] * 8).pvalue == 2 / 256


class Tensor:
    """What pairperm uses of a PyTorch tensor, which here needs gradients and is on a GPU."""

    __module__, dtype = "torch", "torch.float32"

    def __init__(self, values, steps=()):
        self.values, self.steps, self.shape = values, steps, values.shape

    def detach(self):
        return Tensor(self.values, (*self.steps, "detach"))

    def cpu(self):
        return Tensor(self.values, (*self.steps, "cpu"))

    def numpy(self):
        assert set(self.steps) == {"detach", "cpu"}
        return self.values if self.values.dtype == bool else self.values.astype(np.float32)


class SparseTensor(Tensor):
    layout, numpy = "torch.sparse_coo", None

    def detach(self):
        return self

    cpu = detach

    def to_dense(self):
        return Tensor(self.values, ("detach", "cpu"))


class MaskedTensor(Tensor):
    def get_data(self):
        return Tensor(np.nan_to_num(self.values))

    def get_mask(self):
        return Tensor(~np.isnan(self.values))


@pytest.mark.parametrize("kind", [Tensor, SparseTensor, MaskedTensor])
def test_tensors_of_each_kind_alone_and_in_a_long_table(kind):
    assert pvalue(kind(TIED_X), kind(TIED_Y)) == TIED_PVALUES[0]
    table = {"subject": [*range(10)] * 2, "condition": ["a"] * 10 + ["b"] * 10}
    assert pvalue(*pp.from_long(table | {"value": kind(np.r_[TIED_X, TIED_Y])})) == TIED_PVALUES[0]


def test_tensors():
    assert pvalue(Tensor(TIED_X), Tensor(TIED_Y)) == TIED_PVALUES[0]
