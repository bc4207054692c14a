"""A user's statistic that is written as a function of moments, and the moments that it gets."""

import functools
import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple, overload

import numpy as np

from pairperm._backends import host
from pairperm._errors import InputError
from pairperm._lazy import lazy

_MARK = "_pairperm_ranks"
EXPECTED = "a statistic, (estimate, se) or (estimate, se, df)"
_TRIED = 8  # data sets


class _Group:
    """Each attribute is a new array, so that a function may change it in place."""

    def __init__(self, xp: Any, moments: Any) -> None:
        self._xp, self._moments = xp, moments

    def _nan_unless(self, least: int) -> Any:
        size = self._moments.size
        return self._xp.where(size < least, self._xp.nan, size)

    @property
    def n(self) -> Any:
        return self._moments.size + 0

    @property
    def mean(self) -> Any:
        return self._moments.mean + 0 * self._nan_unless(1)

    @property
    def var(self) -> Any:
        return self._moments.squares * (1 / (self._nan_unless(2) - 1))


class Moments:
    """The moments of many data sets or replicates, which a `moment_statistic` gets as ``m``.

    Each group of values has a size ``n``, a ``mean``, and a variance ``var`` that divides by n − 1.
    All are arrays that broadcast together. A mean of no values, and a variance of fewer than two,
    is NaN. A variance that is zero but for rounding is exactly 0.

    Attributes
    ----------
    x, y
        All values of x, and all values of y.
    x_paired, y_paired, differences
        The values of the complete pairs, and their differences x − y.
    x_only, y_only
        The values of the subjects that have only that measurement.
    correlation
        Pearson's correlation over the complete pairs. As in the built-in tests, it is 0 if x or y
        does not vary among them.
    """

    def __init__(self, source: Any) -> None:
        self._source = source

    def _group(self, name: str) -> _Group:
        return _Group(self._source.xp, getattr(self._source, name))

    @lazy
    def x(self) -> _Group:
        return self._group("x_all")

    @lazy
    def y(self) -> _Group:
        return self._group("y_all")

    @lazy
    def x_paired(self) -> _Group:
        return self._group("x_paired")

    @lazy
    def y_paired(self) -> _Group:
        return self._group("y_paired")

    @lazy
    def differences(self) -> _Group:
        return self._group("differences")

    @lazy
    def x_only(self) -> _Group:
        return self._group("x_only")

    @lazy
    def y_only(self) -> _Group:
        return self._group("y_only")

    @property
    def correlation(self) -> Any:
        return 1 - self._source.decorrelation


Function = Callable[..., Any]


@overload
def moment_statistic(function: Function, /, *, ranks: bool = False) -> Function: ...
@overload
def moment_statistic(*, ranks: bool = False) -> Callable[[Function], Function]: ...
def moment_statistic(function: Function | None = None, /, *, ranks: bool = False) -> Any:
    """Mark a function f(xp, m) as a statistic that depends only on the moments of the data.

    Its replicates then come from a few matrix products, as those of the built-in tests do. Pass it
    to `permutation_test` as ``statistic``. In a study, it is permuted if it is given as a
    ``statistic``. Given as a ``test``, it is referred to the t distribution if it returns degrees
    of freedom, and otherwise to the normal distribution.

    Parameters
    ----------
    function : callable
        It receives the array API namespace ``xp`` and the `Moments` ``m``, and must use only
        elementwise operations. It returns a statistic that is large when x is above y, or
        ``(estimate, se)``, or ``(estimate, se, df)``. An estimate is one of mean(x) − mean(y), and
        the statistic is then estimate / se. NaN means that the statistic is undefined.
    ranks : bool
        If true, the moments are those of the mid-ranks of all values of x and y together. An
        estimate is then on a scale of your choice, and must be 0 under the null hypothesis.

    Returns
    -------
    callable
        The marked function or, if `function` is not given, a decorator that marks one.

    Raises
    ------
    InputError
        If `function` is not callable, or `ranks` is not a bool.

    See Also
    --------
    Moments : The moments that the marked function receives.
    permutation_test : The studentized permutation test of Amro and Pauly.
    simulate : Run a simulation study.

    Examples
    --------
    >>> import pairperm as pp
    >>> @pp.moment_statistic
    ... def welch(xp, m):
    ...     return m.x.mean - m.y.mean, xp.sqrt(m.x.var / m.x.n + m.y.var / m.y.n)
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(pp.permutation_test(x, y, statistic=welch).pvalue, 4)
    0.0063
    """
    if not isinstance(ranks, bool | np.bool):
        raise InputError(f"ranks must be True or False, not {ranks!r}.")
    if function is None:
        return functools.partial(moment_statistic, ranks=ranks)
    if not callable(function):
        raise InputError(f"moment_statistic marks a function f(xp, m), not {function!r}.")

    @functools.wraps(function)
    def marked(*arguments: Any, **keywords: Any) -> Any:
        return function(*arguments, **keywords)

    marked.__name__ = name_of_function(function)
    setattr(marked, _MARK, bool(ranks))
    return marked


def name_of_function(function: Function) -> str:
    inner = getattr(function, "func", function)
    return getattr(inner, "__name__", type(inner).__name__)


def takes_ranks(function: Function) -> bool | None:
    """Return the `ranks` of a moment statistic, and None for any other function."""
    while isinstance(function, functools.partial):
        function = function.func
    return getattr(function, _MARK, None)


class MadeUpMoments:
    """Plausible moments of a few data sets, on which to try a function. It notes what is read."""

    def __init__(self, rows: slice = slice(None)) -> None:
        self.xp, self.read, self._rows = host().ops.xp, set[str](), rows

    def __getattr__(self, name: str) -> Any:
        self.read.add(name)
        seed = sum(name.encode())
        waves = np.sin((seed + np.arange(_TRIED)[None, self._rows]) ** 2.0)
        if name == "decorrelation":
            return 0.6 + waves / 4
        size = np.full_like(waves, 20.0 if name.endswith("_all") else 10.0)
        return SimpleNamespace(size=size, mean=2 + waves / 3, squares=size * (1 + waves**2 / 4))


class MomentUse(NamedTuple):
    """What a moment statistic takes and returns."""

    ranks: bool
    returns: int  # 1, 2 or 3 values
    reads: tuple[str, ...]


def values_of(name: str, result: Any) -> list[Any]:
    """Split what a moment statistic returned into its one to three values."""
    values = list(result) if isinstance(result, tuple | list) else [result]
    if not 1 <= len(values) <= 3:
        raise InputError(
            f"Your function {name!r} must return {EXPECTED}, not {len(values)} values."
        )
    return values


def _check_values(name: str, values: list[Any]) -> None:
    roles = ("estimate", "se", "df") if values[1:] else ("statistic",)
    for role, value in zip(roles, values, strict=False):
        is_array = isinstance(value, int | float) or hasattr(value, "dtype")
        if not is_array or np.asarray(value).dtype.kind not in "fiu":
            problem = f"a value of the type {getattr(value, 'dtype', type(value).__name__)}"
        elif np.shape(value) != (1, _TRIED) and (np.ndim(value) or role == roles[0]):
            problem = f"an array of shape {np.shape(value)} for moments of shape {(1, _TRIED)}"
        elif role != roles[0] and np.any(np.asarray(value) < 0):
            problem = "negative numbers"
        else:
            continue
        raise InputError(
            f"Your function {name!r} must return {EXPECTED}, with one number for each data set. "
            f"As its {role} it returned {problem}."
        )


def try_moment_statistic(name: str, function: Function, ranks: bool) -> MomentUse:
    """Run it on NumPy, and raise an error unless it returns what it should."""

    def values(source: MadeUpMoments) -> list[Any]:
        with host().scope():
            return values_of(name, function(host().ops.standard, Moments(source)))

    together = values(source := MadeUpMoments())
    _check_values(name, together)
    for whole, alone in zip(together, values(MadeUpMoments(slice(1, 2))), strict=True):
        if not np.allclose(np.broadcast_to(whole, (1, _TRIED))[0, 1], alone, equal_nan=True):
            raise InputError(
                f"Your function {name!r} gives a data set another result alone than among others. "
                "Each element of the moments is one data set, so use elementwise functions such "
                "as xp.maximum, and no reductions such as xp.max or xp.mean."
            )
    return MomentUse(ranks, len(together), tuple(sorted(source.read)))


def require_subjects(name: str, function: Function, hint: str) -> None:
    """Raise an error for a function of moments whose decorator was forgotten."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    if [p.kind for p in parameters if p.kind is not p.KEYWORD_ONLY] == [
        inspect.Parameter.POSITIONAL_OR_KEYWORD
    ] * 2:
        raise InputError(
            f"Your function {name!r} takes two arguments. A statistic is f(xp, x, y) and a test is "
            "f(xp, x, y, alternative). For f(xp, m), add the decorator @pairperm.moment_statistic."
            + hint
        )
