"""What mypy must accept and refuse in a user's program. `nox -s types` checks this file.

An ignored error that does not occur is itself an error.
"""

from typing import assert_type

import pairperm as pp


def use(x: list[float], y: list[float], group: list[str]) -> None:
    assert_type(pp.permutation_test(x, y, alternative="greater", weight=0.5), pp.Result)
    assert_type(pp.two_group_test(x, y, group, baseline="y"), pp.Result)
    assert_type(pp.two_group_test(x, y, group, margin=1.0), pp.EquivalenceResult)
    assert_type(pp.sample_size(0.5, missing=(0.2, 0)).n, int)
    print(pp.two_group_test(x, y, group).statistic)

    pp.permutation_test(x, y, alternative="bigger")  # type: ignore[arg-type]
    pp.derrick_test(x, y, resampling="crossed")  # type: ignore[arg-type]
    pp.rank_test(x, y, mu=1.0)  # type: ignore[call-arg]
    pp.power(20, 0.5, alternative="bigger")  # type: ignore[arg-type]
    print(pp.no_such_name)  # type: ignore[attr-defined]
