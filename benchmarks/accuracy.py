"""The manual's tables of coverage, level and power, as Markdown."""

import argparse
import tomllib
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr
from scipy.stats import ttest_ind_from_stats

import pairperm as pp
from pairperm._simulation.description.study_file import shipped_text


def show(title, frame):
    frame = frame.reset_index()
    print(
        f"\n{title}\n\n| "
        + " | ".join(map(str, frame.columns))
        + " |\n"
        + "|---" * frame.shape[1]
        + "|"
    )
    for values in frame.itertuples(index=False):
        print(
            "| " + " | ".join(f"{v:.3f}" if isinstance(v, float) else str(v) for v in values) + " |"
        )


def span(rates):
    return f"{rates.min():.3f}–{rates.max():.3f}"


def _data(distribution, rho, ratio, runs, rng):
    """(10, 10, 10) subjects by the paper's recipe, with a true difference of -1."""
    errors = (
        rng.standard_normal((40, runs))
        if distribution == "normal"
        else rng.exponential(size=(40, runs)) - 1
    )
    covariance = rho * np.sqrt(ratio)
    values, vectors = np.linalg.eigh([[1, covariance], [covariance, ratio]])
    x, y = np.tensordot(vectors * np.sqrt(values) @ vectors.T, errors[:20].reshape(2, 10, runs), 1)
    return pp.from_samples(x, y + 1, errors[20:30], np.sqrt(ratio) * errors[30:] + 1)


def coverage(_):
    rng, rows = np.random.default_rng(1), []
    for cell in [
        ("normal", 0.5, 1),
        ("normal", 0.9, 2),
        ("exponential", 0.5, 1),
        ("exponential", 0.9, 2),
    ]:
        results = [
            pp.permutation_test(
                *_data(*cell, 250, rng), resampling="monte-carlo", n_resamples=999, rng=rng
            )
            for _ in range(16)
        ]
        figures = {}
        for method in ("quantile", "inversion"):
            low, high = np.hstack([result.confidence_interval(0.95, method) for result in results])
            figures |= {
                method: np.mean((low <= -1) & (high >= -1)),
                f"{method} width": np.mean(high - low),
            }
        rows.append({"cell": "{}, rho {}, variance ratio {}".format(*cell), **figures})
    show("Coverage of 95% intervals, 4,000 data sets", pd.DataFrame(rows).set_index("cell"))


def paper(folder):
    table = pp.simulate("paper", out=folder and folder / "paper")
    null = table[table.delta == 0].assign(
        skewed=lambda t: t.distribution.isin(["exponential", "asymmetric-laplace"])
    )
    levels = null.pivot_table(
        "rate", ["skewed", "n_pairs", "variance_ratio"], "method", span, sort=False
    )
    show("Type-I error, range over rho", levels.sort_index())
    skewed = null.query(
        "skewed and method == 'permutation' and n_pairs == 10 and variance_ratio == 2 and rho in "
        "(-0.9, 0, 0.5, 0.9)"
    )
    show("The permutation test on skewed data", skewed.pivot_table("rate", "distribution", "rho"))
    power = table.query("rho == 0.9 and n_pairs == 30 and delta == 0.5")
    show(
        "Power at rho 0.9, (30, 10, 10), delta 0.5",
        power.pivot_table("rate", "variance_ratio", "method", span, sort=False),
    )
    show(
        "Mean power at delta 0.5",
        table.query("delta == 0.5 and rho in (-0.9, 0, 0.9)").pivot_table(
            "rate", "rho", "method", sort=False
        ),
    )


def comparison(folder):
    for name in ("comparison-all", "comparison-one-arm-all", "comparison-dropout"):
        table = pp.simulate(name, out=folder and folder / name)
        null = table[table.delta == 0]
        symmetric = null.distribution != "exponential"
        columns = {
            "level held": null.groupby("method").rate.agg(
                lambda r: f"{r.between(0.025, 0.075).sum()}/{len(r)}"
            ),
            "symmetric": null[symmetric].groupby("method").rate.agg(span),
            "skewed": null[~symmetric].groupby("method").rate.agg(span),
        }
        show(name, pd.DataFrame(columns).reindex(table.method.unique()))
        print(
            "\nUndefined runs: "
            f"{table.groupby('method').undefined.sum().loc[lambda n: n > 0].to_dict()} of "
            f"{table.runs.sum() // table.method.nunique():,}"
        )


def _part_of(name, design, **keys):
    """A cell's counts do not depend on the study's other cells."""
    study = tomllib.loads(shipped_text(name))
    return pp.simulate(study | keys | {"design": study["design"] | design})


def adjusted(_):
    cases = {
        "normal, rho 0": {"distribution": "normal", "variance_ratio": 1, "rho": 0},
        "normal, rho 0.9": {"distribution": "normal", "variance_ratio": 1, "rho": 0.9},
        "skewed": {"distribution": "exponential", "variance_ratio": 4, "rho": 0.5},
    }
    for name in ("comparison-all", "comparison-one-arm-all"):
        columns = {}
        for case, design in cases.items():
            rows = _part_of(name, design, size_adjusted=True).query("delta != 0")
            by_method = rows.groupby("method", sort=False)
            columns[case] = by_method.adjusted_rate.mean()
            print(f"{case}: errors up to {rows.adjusted_rate_se.max():.3f} in a cell")
        show(f"{name}: adjusted power", pd.DataFrame(columns | {"raw": by_method.rate.mean()}))


def bias(_):
    # An estimate does not depend on the replicates.
    table = _part_of("comparison-dropout", {"delta": 0}, estimates=True, n_resamples=39)
    table = table.dropna(subset="bias").assign(ratio=lambda t: t.model_sd / t.empirical_sd)
    symmetric = table[table.distribution != "exponential"].groupby("method", sort=False)
    columns = {
        "symmetric": symmetric.bias,
        "exponential": table[table.distribution == "exponential"].groupby("method").bias,
        "model_sd / empirical_sd": symmetric.ratio,
    }
    spans = {k: v.agg(lambda v: f"{v.min():.2f} to {v.max():.2f}") for k, v in columns.items()}
    show(f"Bias, with errors up to {table.bias_se.max():.3f}", pd.DataFrame(spans))


def small(folder):
    for name in ("comparison-small", "comparison-binary"):
        table = pp.simulate(name, out=folder and folder / name)
        null, shifted = table[table.delta == 0], table.query("delta != 0 and n_pairs == 10")
        frame = null.pivot_table("rate", "method", "distribution", "max", sort=False)
        show(
            f"{name}: the highest type-I error, and the mean power with 10 pairs",
            frame.assign(power=shifted.groupby("method").rate.mean()),
        )


RULED = {
    "permutation": partial(pp.permutation_test, resampling="monte-carlo", n_resamples=999, rng=1),
    "adaptive": partial(pp.adaptive_test, resampling="monte-carlo", n_resamples=999, rng=1),
    "derrick": pp.derrick_test,
    "relative-effect": pp.rank_test,
    "derrick-proportions": pp.proportions_test,
    "mixed-model-observed": partial(pp.mixed_model_test, se="observed"),
}
SCORES = {
    "normal": lambda z: z,
    "exponential": lambda z: -np.log(ndtr(-z)),
    "ordinal": lambda z: np.ceil(5 * ndtr(z)),
    "ceiling": lambda z: np.minimum(np.floor(ndtr(z) / 0.05), 3),  # 85% at the top
    "binary 0.1": lambda z: 1.0 * (ndtr(z) < 0.1),
    "binary 0.5": lambda z: 1.0 * (z < 0),
}


def _exchangeable(distribution, sizes, rho, runs, rng):
    n1, n2, _ = sizes
    x, noise = rng.standard_normal((2, sum(sizes), runs))
    x, y = SCORES[distribution](x), SCORES[distribution](rho * x + np.sqrt(1 - rho**2) * noise)
    x[n1 + n2 :], y[n1 : n1 + n2] = np.nan, np.nan
    return x, y


def _alone(test, x, y):
    """The p-value of one data set, and whether it has a warning other than of unused values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return test(x, y).pvalue, any("unused" not in str(one.message) for one in caught)


def _ruled_cell(cell):
    warnings.simplefilter("ignore", pp.DataWarning)
    seed, (distribution, n1, unpaired, rho) = cell
    sizes = (n1, *{"no": (0, 0), "one": (max(20, 3 * n1), 0), "both": (8, 4)}[unpaired])
    x, y = _exchangeable(distribution, sizes, rho, 2000, np.random.default_rng(seed))
    rows = []
    for name, test in RULED.items():
        if "proportions" in name and "binary" not in distribution:
            continue
        rejects = test(x, y).pvalue <= 0.05
        rate = silent = rejects.mean()
        if rate > 0.06:  # else all count as silent, which spares a call for each
            alone = (_alone(test, x[:, run], y[:, run]) for run in np.flatnonzero(rejects))
            silent = sum(p <= 0.05 and not warned for p, warned in alone) / len(rejects)
        rows.append((name, distribution, sizes, unpaired, rho, rate, silent))
    return rows


def rule(_):
    """Where x and y are exchangeable, at most 7.5% of data sets get p <= 0.05 and no warning."""
    cells = enumerate(product(SCORES, (3, 4, 6, 10, 20), ("no", "one", "both"), (0, 0.7)))
    with ProcessPoolExecutor() as pool:
        rows = [row for found in pool.map(_ruled_cell, cells) for row in found]
    table = pd.DataFrame(
        rows, columns=["test", "distribution", "sizes", "incomplete", "rho", "rate", "silent"]
    )
    frame = table.pivot_table("silent", "test", "incomplete", "max", sort=False)
    by_test = table.groupby("test").rate
    show(
        "The highest share of p <= 0.05 without a warning, by how many of x and y are incomplete",
        frame.assign(**{"warned or not": by_test.max(), "cells": by_test.size()}),
    )
    x, y = _exchangeable("normal", (20, 8, 8), 0.5, 500, np.random.default_rng(1))
    for name, test in RULED.items():
        if "proportions" not in name:
            share = np.mean([_alone(test, *data)[1] for data in zip(x.T, y.T, strict=True)])
            print(f"{name}: a warning for {share:.1%} of normal data sets of sizes (20, 8, 8)")
    _require_the_rule(table)


def _require_the_rule(table):
    if len(broken := table[table.silent > 0.075]):
        raise SystemExit(f"The rule fails in these cells:\n{broken.to_string()}")


GROUP_SCORES = {
    name: SCORES[name] for name in ("normal", "exponential", "ordinal", "binary 0.5")
} | {
    "log-normal": np.exp,
    "floor": lambda z: np.searchsorted([0.6, 0.8, 0.9, 0.96], ndtr(z)) + 1.0,  # of five points
}
GROUP_SIZES = ((10, 10), (25, 25), (60, 60), (200, 200), (10, 40), (25, 200), (60, 200))
GROUP_LOSSES = ("complete", "20% MCAR", "30% drop-out")


def _ruled_trial(cell):
    warnings.simplefilter("ignore", pp.DataWarning)
    seed, (scores, sizes, loss) = cell
    rng, group, rows = np.random.default_rng(seed), np.arange(sum(sizes)) < sizes[0], []
    earlier, noise, risk = rng.standard_normal((3, sum(sizes), 2000))
    x, y = map(GROUP_SCORES[scores], (0.5 * earlier + np.sqrt(0.75) * noise, earlier))
    if loss == "20% MCAR":
        x, y = np.where(rng.random((2, *x.shape)) < 0.2, np.nan, (x, y))
    elif loss == "30% drop-out":
        x = np.where(0.8 * earlier + 0.6 * risk > -ndtri(0.3), np.nan, x)
    for baseline in (None, "y"):
        test = partial(pp.two_group_test, group=group, baseline=baseline)
        pvalues = test(x, y).pvalue
        rate = silent = np.mean(pvalues <= 0.05)
        if rate > 0.065:  # else all count as silent, which spares a call for each
            alone = (_alone(test, x[:, run], y[:, run]) for run in np.flatnonzero(pvalues <= 0.05))
            silent = sum(not warned for _, warned in alone) / len(pvalues)
        rows.append((scores, sizes, loss, baseline, rate, silent, np.isnan(pvalues).mean()))
    return rows


def rule_for_groups(_):
    """Where two groups are exchangeable, at most 7.5% of trials get p <= 0.05 and no warning."""
    with ProcessPoolExecutor() as pool:
        found = pool.map(_ruled_trial, enumerate(product(GROUP_SCORES, GROUP_SIZES, GROUP_LOSSES)))
        columns = ["scores", "sizes", "loss", "baseline", "rate", "silent", "undefined"]
        table = pd.DataFrame([row for rows in found for row in rows], columns=columns)
    by_scores = table.groupby("scores", sort=False)
    frame = table.pivot_table("silent", "scores", "loss", "max", sort=False)
    more = {"warned or not": by_scores.rate.max(), "undefined": by_scores.undefined.max()}
    show(
        f"The highest share of p <= 0.05 without a warning, in {len(table)} cells",
        frame.assign(**more),
    )
    x, y, group = _trial(np.random.default_rng(1), "normal", (60, 60), (0.3, 0.3, 1), 500)
    test = partial(pp.two_group_test, group=group, baseline="y")
    share = np.mean([_alone(test, *data)[1] for data in zip(x.T, y.T, strict=True)])
    print(f"A warning for {share:.1%} of normal trials of (60, 60) with 30% drop-out")
    _require_the_rule(table)


# The chances of losing x in the group and in the reference, and the group's sd of x.
TRIALS = {
    "20% of x and of y missing at random": (None, None, 1),
    "30% drop-out in both groups": (0.3, 0.3, 1),
    "40% and 10% drop-out": (0.4, 0.1, 1),
    "the same, with twice the sd of x in the group": (0.4, 0.1, 2),
}


def _trial(rng, distribution, sizes, setting, runs):
    """x is lost where a score that follows y is high."""
    in_group, (*rates, sd) = (np.arange(sum(sizes)) < sizes[0])[:, None], setting
    shape = (2, sum(sizes), runs)
    errors = (
        rng.standard_normal(shape) if distribution == "normal" else rng.exponential(size=shape) - 1
    )
    # With the paper's way of mixing two draws, the mean of x given y is no straight line.
    angle = np.pi / 12 if distribution == "curved" else 0
    x, y = np.tensordot(
        [[np.sin(a), np.cos(a)] for a in (np.pi / 6 - angle, np.pi / 2 - angle)], errors, 1
    )
    x *= np.where(in_group, sd, 1)
    if rates[0] is None:
        return *np.where(rng.random(shape) < 0.2, np.nan, (x, y)), in_group.ravel()
    score = 0.8 * y + 0.6 * rng.standard_normal(y.shape)
    return np.where(score > -ndtri(np.where(in_group, *rates)), np.nan, x), y, in_group.ravel()


def _three_rates(x, y, group):
    changes = [(x - y)[own] for own in (group, ~group)]
    moments = [
        value
        for own in map(np.ma.masked_invalid, changes)
        for value in (own.mean(0), own.std(0, ddof=1).filled(np.nan), own.count(0))
    ]
    pvalues = {
        "Welch, on complete changes": ttest_ind_from_stats(*moments, equal_var=False).pvalue,
        "change": pp.two_group_test(x, y, group).pvalue,
        "adjusted": pp.two_group_test(x, y, group, baseline="y").pvalue,
    }
    return {name: np.mean(np.asarray(own) <= 0.05) for name, own in pvalues.items()}


def _ancova_of_completers(x, y, group):
    """The p-values of the groups' coefficient in a least-squares fit of x on the group and y."""
    pvalues = []
    for later, earlier in zip(x.T, y.T, strict=True):
        seen = ~np.isnan(later + earlier)
        design = np.column_stack((group, earlier, np.ones(len(group))))[seen]
        (effect, *_), [squares], *_ = np.linalg.lstsq(design, later[seen])
        se = np.sqrt(squares / (df := seen.sum() - 3) * np.linalg.inv(design.T @ design)[0, 0])
        pvalues.append(2 * stdtr(df, -abs(effect) / se))
    return np.array(pvalues)


def ancova(_):
    rng, rows = np.random.default_rng(1), {}
    for name, setting in TRIALS.items():
        sizes = (15, 45) if setting[2] > 1 else (30, 30)
        x, y, group = _trial(rng, "normal", sizes, setting, 10_000)
        rows[f"{name}, {sizes}"] = {
            f"{what}, {test}": np.mean(pvalues <= 0.05)
            for what, later in (("level", x), ("power", x + 0.7 * group[:, None]))
            for test, pvalues in (
                ("ANCOVA", _ancova_of_completers(later, y, group)),
                ("adjusted", pp.two_group_test(later, y, group, baseline="y").pvalue),
            )
        }
    show("Normal data, 10,000 runs, and a difference of 0.7", pd.DataFrame(rows).T)


def two_groups(_):
    rng, rows = np.random.default_rng(1), {}
    for name, setting in TRIALS.items():
        cells = product(("normal", "exponential"), ((10, 10), (15, 40), (40, 40)))
        rates = pd.DataFrame(_three_rates(*_trial(rng, *one, setting, 20_000)) for one in cells)
        rows[name] = rates.agg(span)
    sizes, setting = ((10, 10), (15, 40), (40, 40)), TRIALS["30% drop-out in both groups"]
    rates = pd.DataFrame(_three_rates(*_trial(rng, "curved", n, setting, 20_000)) for n in sizes)
    rows["30% drop-out, skewed, and x a curve in y"] = rates.agg(span)
    show("Type-I error of two groups, 20,000 runs in each cell", pd.DataFrame(rows).T)
    x, y, group = _trial(rng, "normal", (40, 40), (None, None, 1), 20_000)
    power = _three_rates(x + 0.6 * group[:, None], y, group)
    show("Power with (40, 40), for a difference of 0.6", pd.DataFrame([power]))


def sequential(_):
    """Under the null, with ties and without. Features share their replicates, so seeds vary."""
    rng, levels, rows = np.random.default_rng(1), (0.05, 0.001, 0.0001), {}
    for name, decimals in (("continuous", 12), ("rounded", 0)):
        pvalues = []
        for _ in range(100):
            parts = (rng.standard_normal((size, 4000)).round(decimals) for size in (16, 16, 5, 4))
            keys = {"resampling": "sequential", "n_resamples": 199, "rng": rng}
            pvalues.append(pp.permutation_test(*pp.from_samples(*parts), **keys).pvalue)
        rows[name] = {level: f"{np.mean(np.ravel(pvalues) <= level):.6f}" for level in levels}
    show("Share of 400,000 null p-values at or below each level", pd.DataFrame(rows).T)


if __name__ == "__main__":
    makers = (
        coverage,
        paper,
        comparison,
        adjusted,
        bias,
        small,
        rule,
        rule_for_groups,
        two_groups,
        ancova,
        sequential,
    )
    tables = {one.__name__: one for one in makers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--out", type=Path, help="a folder in which studies can resume")
    warnings.simplefilter("ignore", pp.DataWarning)
    given = parser.parse_args()
    tables[given.table](given.out)
