"""The manual's tables of coverage, level and power, as Markdown."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pairperm as pp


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


def _data(law, rho, ratio, runs, rng):
    """(10, 10, 10) subjects by the paper's recipe, with a true difference of -1."""
    errors = (
        rng.standard_normal((40, runs)) if law == "normal" else rng.exponential(size=(40, runs)) - 1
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
        null, shifted = table[table.delta == 0], table[table.delta != 0]
        symmetric = null.distribution != "exponential"
        columns = {
            "level held": null.groupby("method").rate.agg(
                lambda r: f"{r.between(0.025, 0.075).sum()}/{len(r)}"
            ),
            "symmetric": null[symmetric].groupby("method").rate.agg(span),
            "skewed": null[~symmetric].groupby("method").rate.agg(span),
            **{
                f"power, rho {rho}": shifted.query(
                    "distribution == 'normal' and variance_ratio == 1 and rho == @rho"
                )
                .groupby("method")
                .rate.mean()
                for rho in (0, 0.9)
            },
        }
        show(name, pd.DataFrame(columns).reindex(table.method.unique()))
        print(
            "\nUndefined runs: "
            f"{table.groupby('method').undefined.sum().loc[lambda n: n > 0].to_dict()} of "
            f"{table.runs.sum() // table.method.nunique():,}"
        )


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
    tables = {function.__name__: function for function in (coverage, paper, comparison, sequential)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--out", type=Path, help="a folder in which studies can resume")
    warnings.simplefilter("ignore", pp.DataWarning)
    given = parser.parse_args()
    tables[given.table](given.out)
