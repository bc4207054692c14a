"""Parts of docstrings that several public functions share.

A line of a docstring that holds only `{name}` is replaced by the text of that name.
"""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_TEXT = """
[data]
x, y : array_like
    The two measurements, with one row for each subject. NaN, None, ``pd.NA`` or a mask marks a
    missing value. Any further axes are features, which are tested separately. Two pandas objects
    are paired by their labels, and anything else by position.

[alternative]
alternative : {"two-sided", "greater", "less"}
    The alternative hypothesis. "greater" claims that x is above y, and "less" that it is below.

[mu]
mu : float
    The difference μx − μy under the null hypothesis.

[weight]
weight : {"observations", "subjects"} or float
    The weight a of the complete pairs. With n1 pairs among n subjects, "observations" gives
    2·n1/(n + n1) and "subjects" gives n1/n. A number from 0 to 1 is used as it is.

[draws]
n_resamples : int
    The number of replicates to draw. An exact test draws none.
rng : int or numpy.random.Generator, optional
    The source of the replicates. Without one, a seed is drawn, and the result reports it.

[resampling]
resampling : {"auto", "exact", "monte-carlo", "crossed", "sequential"}
    How the permutation distribution is found. "exact" enumerates it, and "monte-carlo" samples it.
    "auto" is exact where that is cheap, and samples otherwise. "crossed" combines every drawn sign
    flip with every drawn reassignment, which reduces the Monte Carlo error. "sequential" draws
    further replicates only for small p-values.
{rule}

[resampling_without_crossed]
resampling : {"auto", "exact", "monte-carlo", "sequential"}
    How the permutation distribution is found. "exact" enumerates it, and "monte-carlo" samples it.
    "auto" is exact where that is cheap, and samples otherwise. "sequential" draws further
    replicates only for small p-values.
{rule}

[rule]
pvalue_rule : {"add-one", "paper"}
    "add-one" counts the observed data as one replicate, so that a p-value is never 0. "paper"
    follows Amro and Pauly, who do not, and implies Monte Carlo resampling.
{max_resamples}

[optional_resampling]
resampling : {None, "auto", "exact", "monte-carlo", "sequential"}
    None refers the statistic to its t or normal distribution. Any other value refers it to its
    permutation distribution. "exact" enumerates that distribution, and "monte-carlo" samples it.
    "auto" is exact where that is cheap, and samples otherwise. "sequential" draws further
    replicates only for small p-values.
{max_resamples}

[max_resamples]
max_resamples : int
    A sequential test draws until 20 replicates are as extreme as the observed statistic, or until
    it has drawn this many.

[computing]
axis : int
    The axis of x and y along which the subjects lie.
backend : {"numpy", "jax", "cupy", "auto"}, optional
    The array library that computes. The default is the library of x and y if that is not NumPy,
    then the environment variable ``PAIRPERM_BACKEND``, and then NumPy.
dtype : {"float64", "float32"}, optional
    The floating-point type of the computation. The default is float64.

[backend]
backend : {"numpy", "jax", "cupy", "auto"}, optional
    The array library that computes. The default is the environment variable ``PAIRPERM_BACKEND``,
    and then NumPy.

[study]
study : str, path, dict or Study
    The name of a shipped study such as "paper", the path of a TOML file, or the keys of a study.

[study_backend]
backend : {"numpy", "jax", "cupy", "auto"}, optional
    The array library that computes. The default is the study's, then the environment variable
    ``PAIRPERM_BACKEND``, and then NumPy.

[executor]
executor : dask.distributed.Client or concurrent.futures.Executor, optional
    Where the simulation runs. The default is the threads of this process.

[cell]
cell : int, dict or pandas.Series
    A row of the result table, a dict with enough design columns to identify one cell, or the
    number of the cell, counted from 0.

[seed]
seed : int, optional
    Replaces the study's seed. For a study without one, give ``table.attrs["seed"]``.

[scenario]
sd : float
    The standard deviation of x.
rho : float
    The correlation between x and y within a subject.
variance_ratio : float
    The ratio var(y)/var(x).
missing : float or tuple of float
    The probability that a value is missing completely at random. One rate applies to x and y
    alike, and a pair gives the rates of x and of y.
distribution : str or callable
    A distribution that a study accepts, such as "t(df=5)", or a generator of your own. For binary
    and ordinal data, the difference is that of the mean scores.
method : str
    The name of the test, as in a study.
alpha : float
    The significance level.
{alternative}
runs : int
    The number of data sets in each simulation.
n_resamples : int
    The number of replicates in each simulated test. If it is not given, it is 999, or more where
    a small alpha or a small exact test needs more.
rng : int or numpy.random.Generator, optional
    The source of the simulated data. Without one, a seed is drawn, and the result reports it.
{backend}
{executor}
groups : {1, 2}
    With 2, the plan is for `two_group_test` with two groups of equal size. The difference is then
    that between the mean changes, and the groups are alike in spread and missing values.
baseline : {"x", "y"}, optional
    With two groups, the measurement to adjust for. For a drop-out of 20% after the baseline y,
    give ``baseline="y"`` and ``missing=(0.2, 0)``.

[planned_margin]
margin : float or tuple of float, optional
    If it is given, the plan is for an equivalence test with this margin.

[result]
Returns
-------
Result
    The statistic, the p-value and the estimate. Each is a number for one feature, and an array for
    many features.

[errors]
Raises
------
InputError
    If an argument is invalid, or the data are too few for the method. Among many features, one
    with too few values gives NaN and a warning instead.
{unavailable}

[planning_errors]
Raises
------
InputError
    If an argument is invalid, or the power that is asked for cannot be reached.
{unavailable}

[unavailable]
UnavailableError
    If the backend is not installed or has no device.

[amro_pauly]
Amro L, Pauly M (2017). Permuting incomplete paired data: a novel exact and asymptotic correct
randomization test. J Stat Comput Simul 87, 1148–1159. doi:10.1080/00949655.2016.1249871

[example_data]
>>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
>>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
"""
_PARTS = dict(re.findall(r"^\[(\w+)\]\n(.*?)\n(?:\n|\Z)", _TEXT, re.MULTILINE | re.DOTALL))


def _filled(text: str) -> str:
    return re.sub(r"^\{(\w+)\}$", lambda name: _filled(_PARTS[name[1]]), text, flags=re.MULTILINE)


def with_shared_text(function: Function) -> Function:
    function.__doc__ = _filled(inspect.cleandoc(function.__doc__ or ""))
    return function
