"""The multiplication-combination tests of Amro, Konietschke and Pauly.

Each part is permuted alone, and the larger of the two p-values is squared. For ranks, a part's
statistic is that of the relative effect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from pairperm._methods import relative_effect
from pairperm._methods.amro_pauly import PERMUTATION, permutation
from pairperm._methods.shared.method import Form, Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import BOTH_PARTS, Sizes, pairs_only, unpaired_only
from pairperm._resampling.statistics.observed import ObservedStatistic, Recomputed

REFERENCE = (
    "Amro L, Konietschke F, Pauly M (2019). Multiplication-combination tests for incomplete "
    "paired data. Stat Med 38, 3243–3255. doi:10.1002/sim.8178"
)
MOST_RANKED = 2_000


def _no_statistic(sample: Sample) -> ObservedStatistic:
    raise AssertionError("a product has no statistic of its own")


@dataclass(frozen=True, kw_only=True)
class ProductTest(Method):
    """A test whose p-value is the square of the larger of those of its two parts."""

    parts: tuple[Method, Method]

    intervals_by_form: ClassVar = {Form.UNIT_FREE: ()}
    resampling = ("monte-carlo", "exact", "sequential")
    treats_x_and_y_alike = True

    @property
    def factors(self) -> tuple[Method, ...]:
        return self.parts


class _RankedPart(Method):
    returns = Recomputed
    intervals_by_form: ClassVar = {Form.UNIT_FREE: ()}
    resampling = ProductTest.resampling

    def replicate_work(self, width: int) -> int:
        return relative_effect.TEST.replicate_work(width // 2)


def _ranked_part(sample: Sample, of_pairs: bool) -> Recomputed:
    xp, data = sample.xp, sample.data
    none, empty = xp.zeros_like(data.n1[:1, :1]), xp.zeros_like(data.x[..., :1])
    if of_pairs:
        data = data._replace(reassigned=empty, n2=none, n3=none)
    else:
        data = data._replace(x=empty, y=empty, differences=empty, n1=none)
    test = relative_effect.TEST.permuted(Sample(sample.ops, data), 0)
    varies = xp.astype(~xp.isinf(test.statistic), sample.dtype)
    return replace(test, estimate=test.statistic, se=varies, diagnostics=dict)


def _product(name: str, of: str, sizes: Sizes, part: Callable[..., Method], **more: Any) -> Method:
    title = f"Multiplication-combination test of {of}"
    parts = (part(name, True, pairs_only), part(name, False, unpaired_only))
    return ProductTest(
        name, title, _no_statistic, sizes, Form.UNIT_FREE,
        parts=parts, reference=REFERENCE, listed=105, **more,
    )  # fmt: skip


def _mean_part(name: str, of_pairs: bool, uses: Any) -> Method:
    return replace(PERMUTATION, function=partial(permutation, weight=float(of_pairs)), uses=uses)


def _rank_part(name: str, of_pairs: bool, uses: Any) -> Method:
    function, estimand = partial(_ranked_part, of_pairs=of_pairs), relative_effect.RELATIVE_EFFECT
    return _RankedPart(name, name, function, _RANKED, Form.UNIT_FREE, uses=uses, estimand=estimand)


_RANKED = Sizes(
    f"{BOTH_PARTS.needs}, with at most {MOST_RANKED:,} pairs and as many unpaired values",
    lambda n1, n2, n3: (
        BOTH_PARTS.allow(n1, n2, n3) & (n1 <= MOST_RANKED) & (n2 + n3 <= MOST_RANKED)
    ),
)
METHODS = [
    _product("multiplication-mean", "means", BOTH_PARTS, _mean_part),
    _product(
        "multiplication-rank",
        "ranks",
        _RANKED,
        _rank_part,
        estimand=relative_effect.RELATIVE_EFFECT,
    ),
]
