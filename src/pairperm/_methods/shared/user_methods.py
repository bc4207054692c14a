"""A user's own test, or statistic to permute, as a method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from pairperm._methods.shared import user_statistics, user_tests
from pairperm._methods.shared.method import Estimand, Form, Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes
from pairperm._methods.shared.t_tests import PermutationVersion
from pairperm._methods.shared.user_moments import moment_test
from pairperm._resampling.statistics.observed import ObservedStatistic, Resampled
from pairperm._text import printable
from pairperm._user_code.functions import UserFunction


@dataclass(frozen=True)
class _Bound:
    """A partial function that equals another of the same parts, so that it compiles once."""

    function: Callable[..., ObservedStatistic]
    arguments: tuple[Any, ...]

    def __call__(self, sample: Sample) -> ObservedStatistic:
        return self.function(*self.arguments, sample)


_ANY_SIZES = Sizes("a value", lambda n1, n2, n3: n1 >= 0)
_TWO_SUBJECTS = Sizes("at least 2 subjects", lambda n1, n2, n3: n1 + n2 + n3 >= 2)


class _OwnStatistic(Method):
    returns = Resampled
    reads_subjects = True
    intervals_by_form: ClassVar = {Form.UNKNOWN: ()}
    resampling = ("monte-carlo", "sequential")

    def replicate_work(self, width: int) -> int:
        return width

    def fuses(self, sizes_are_fixed: bool) -> bool:
        return False


class _OwnTest(Method):
    returns = user_tests.OwnPvalue
    reads_subjects = True
    intervals_by_form: ClassVar = {Form.UNKNOWN: (), Form.UNIT_FREE: ()}


def own_statistic(function: UserFunction) -> Method:
    """Make a method of a user's statistic, for real data."""
    name, title = function.name, f"Permutation test of your statistic {printable(function.name)}"
    if function.moments:
        return PermutationVersion.of(
            moment_test(name, function, _TWO_SUBJECTS), name=name, title=title
        )
    return _OwnStatistic(
        name,
        title,
        _Bound(user_statistics.on_real_data, (function,)),
        _TWO_SUBJECTS,
        Form.UNKNOWN,
        estimand=Estimand(scale="raw"),
        undefined="gives NaN for these data",
    )


@dataclass(frozen=True)
class UserMethod:
    """For simulations."""

    name: str
    function: UserFunction
    permuted: bool

    def method(self, alternative: str) -> Method:
        name, function = self.name, self.function
        if function.moments:
            test = moment_test(name, function, _ANY_SIZES)
            return PermutationVersion.of(test, name=name) if self.permuted else test
        if self.permuted:
            return _OwnStatistic(
                name,
                name,
                _Bound(user_statistics.in_a_study, (function,)),
                _ANY_SIZES,
                Form.UNKNOWN,
            )
        form = Form.UNKNOWN if function.returns_more is False else Form.UNIT_FREE
        call = user_tests.on_each if function.role == "unvectorized" else user_tests.on_batches
        return _OwnTest(name, name, _Bound(call, (function, name, alternative)), _ANY_SIZES, form)
