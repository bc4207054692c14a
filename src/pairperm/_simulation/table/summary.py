"""What a table of rates says, in a few lines."""

from typing import Any

import pandas as pd

from pairperm._errors import warn
from pairperm._simulation.table.rates import further_factors, is_mostly_undefined
from pairperm._text import printable

# Bradley's (1978) liberal criterion: a test holds its level within these multiples of alpha.
BRADLEY_BAND = (0.5, 1.5)
_FACTORS = (
    "distribution",
    "sizes",
    "missing_x",
    "missing_y",
    "missing_dependence",
    "variance_ratio",
    "round_to",
    "rho",
    "delta",
)
_MOST_LISTED_ROWS, _MOST_LISTED_PLACES = 32, 6
_OF_DECISIONS = (
    "rate", "se", "adjusted_rate", "adjusted_rate_se", "gain", "gain_se", "coverage", "width",
)  # fmt: skip
_OF_ESTIMATES = ("truth", "bias", "bias_se", "rmse", "empirical_sd", "model_sd")
_MARK = "undefined in most runs"
_ESTIMATES = "Estimates of mean(x) − mean(y)"


def with_sizes(table: pd.DataFrame) -> pd.DataFrame:
    """Add a column that names each cell's sizes, and leave no factor empty."""
    sizes = [
        f"n = {n}" if pd.isna(pairs) else f"({pairs}, {x_only}, {y_only})"
        for pairs, x_only, y_only, n in zip(
            table.n_pairs, table.n_x_only, table.n_y_only, table.n, strict=True
        )
    ]
    texts = {
        name: table[name].astype(object).where(table[name].notna(), "default").map(str)
        for name in further_factors(table)
        if table[name].dtype.kind not in "if" or table[name].hasnans
    }
    return table.assign(sizes=sizes, **texts).fillna(
        {"missing_x": 0, "missing_y": 0, "missing_dependence": 0}
    )


def varying(table: pd.DataFrame) -> list[str]:
    factors = (*_FACTORS[:-2], *further_factors(table), *_FACTORS[-2:])
    return [factor for factor in factors if table[factor].nunique() > 1]


def name_levels(factors: list[str], levels: Any) -> str:
    return ", ".join(
        f"{factor} " * (factor not in ("distribution", "sizes"))
        + (printable(level) if isinstance(level, str) else f"{level:g}")
        for factor, level in zip(factors, levels, strict=True)
    )


def _places(rows: pd.DataFrame, factors: list[str], verdict: str) -> list[str]:
    """Say where the rows lie, worst first, with rho as a range."""
    groups = [factor for factor in factors if factor != "rho"]
    places = []
    for levels, group in rows.groupby(groups, sort=False) if groups else [((), rows)]:
        worst = group.rate.max() if verdict == "liberal" else group.rate.min()
        low, high = group.rho.min(), group.rho.max()
        rho = (
            f"rho {low:g}"
            if low == high
            else f"{len(group)} values of rho from {low:g} to {high:g}"
        )
        where = ", ".join(
            filter(None, (name_levels(groups, levels), rho if "rho" in factors else ""))
        )
        places.append(
            (
                abs(worst - group.alpha.iloc[0]),
                f"      {verdict} ({worst:.4f}){': ' + where if where else ''}",
            )
        )
    lines = [text for _, text in sorted(places, key=lambda place: -place[0])]
    if len(lines) > _MOST_LISTED_PLACES:
        lines[_MOST_LISTED_PLACES:] = [
            f"      and {len(lines) - _MOST_LISTED_PLACES} more such settings"
        ]
    return lines


def _level(null: pd.DataFrame) -> list[str]:
    alpha = null.alpha.iloc[0]
    low, high = (alpha * factor for factor in BRADLEY_BAND)
    lines = [
        f"Type-I error at alpha {alpha:g}; the level holds within Bradley's band, "
        f"{low:g} to {high:g}"
    ]
    factors = varying(null)
    for method, every in null.groupby("method", sort=False):
        rows = every[~is_mostly_undefined(every)]
        left_out = f"{_MARK} in {len(every) - len(rows):,} of {len(every):,} cells" * (
            len(rows) < len(every)
        )
        if rows.empty:
            lines.append(f"  {printable(method)}: {left_out}")
            continue
        liberal, conservative = rows[rows.rate > high + 1e-12], rows[rows.rate < low - 1e-12]
        held = len(rows) - len(liberal) - len(conservative)
        lines.append(
            f"  {printable(method)}: held in {held:,} of {len(rows):,} cells "
            f"(rates {rows.rate.min():.4f} to {rows.rate.max():.4f}, Monte Carlo error up to "
            f"{rows.se.max():.4f})" + (left_out and f"; {left_out}, which are not counted")
        )
        for verdict, outside in (("liberal", liberal), ("conservative", conservative)):
            lines += _places(outside, factors, verdict) if len(outside) else []
    return lines


def _text(frame: pd.DataFrame) -> list[str]:
    frame = frame.map(lambda value: printable(value) if isinstance(value, str) else value)
    return ["  " + row for row in frame.to_string(index=False, na_rep="–").splitlines()]


def _listing(table: pd.DataFrame) -> list[list[str]]:
    """List every row of a small table. The estimates do not depend on alpha."""

    def listed(rows: pd.DataFrame, labels: list[str], names: tuple[str, ...]) -> list[str]:
        shown = rows.filter(names).round(4)
        if (flags := is_mostly_undefined(rows)).any():
            shown["note"] = flags.map({True: _MARK, False: ""})
        return _text(pd.concat((rows[[*varying(table), *labels]], shown), axis=1))

    sections = [listed(table, ["method", "alpha"], _OF_DECISIONS)]
    if "bias" in table:
        rows = table[table.alpha == table.alpha.iloc[0]].dropna(subset="bias")
        sections.append([_ESTIMATES, *listed(rows, ["method"], _OF_ESTIMATES)])
    return sections


def _mean_power(shifted: pd.DataFrame, reference: str) -> list[list[str]]:
    titles = {
        "rate": "Power",
        "adjusted_rate": "Size-adjusted power",
        "gain": f"Gain in power over {printable(reference)}",
    }
    sections = []
    for name in shifted.filter(list(titles)):
        # A mean that left out the cells without a value would not compare the methods.
        means = shifted.groupby(["method", "delta"], sort=False)[name].agg(
            lambda values: values.mean(skipna=False)
        )
        means = means.unstack(sort=False).round(3).rename(columns=lambda delta: f"delta {delta:g}")
        if len(counts := shifted.method[is_mostly_undefined(shifted)].value_counts()):
            notes = counts.map(lambda count: f"{_MARK} in {count:,} of the cells")
            means["note"] = notes.reindex(means.index, fill_value="")
        title = f"{titles[name]} at alpha {shifted.alpha.iloc[0]:g}, as a mean over the cells"
        sections.append([title, *_text(means.rename_axis(columns=None).reset_index())])
    return sections


def _over_the_cells(table: pd.DataFrame) -> list[list[str]]:
    sections = []
    if "coverage" in table:
        ranges = table.groupby(["method", "alpha"], sort=False).coverage
        ranges = ranges.agg(["min", "median", "max"]).dropna().round(4).reset_index()
        sections.append(["Coverage of the intervals, over the cells", *_text(ranges)])
    if "bias" in table:
        rows = table.dropna(subset="bias").assign(ratio=table.model_sd / table.empirical_sd)
        ranges = rows.groupby("method", sort=False).agg(
            **{
                "least bias": ("bias", "min"),
                "most bias": ("bias", "max"),
                "largest bias_se": ("bias_se", "max"),
                "median rmse": ("rmse", "median"),
                "median model_sd / empirical_sd": ("ratio", "median"),
            }
        )
        sections.append([f"{_ESTIMATES}, over the cells", *_text(ranges.round(4).reset_index())])
    return sections


def warn_of_undefined(table: pd.DataFrame) -> None:
    cells = table[table.alpha == table.alpha.iloc[0]]
    counts = is_mostly_undefined(cells).groupby(cells.method, sort=False).agg(["sum", "size"])
    named = [
        f"{name!r} in {own:,} of {size:,} cells" for name, own, size in counts.itertuples() if own
    ]
    if named:
        warn(
            f"Most runs have no result for the method {', and for '.join(named)}. Such runs do not "
            "reject, so a low rate there does not show that the test is conservative or weak. The "
            "column undefined counts them."
        )


def summarise(table: pd.DataFrame) -> str:
    reference, table = table.attrs.get("reference", "the reference"), with_sizes(table)
    is_small = len(table) <= _MOST_LISTED_ROWS
    sections = _listing(table) if is_small else []
    for _, rows in table.groupby("alpha", sort=False):
        if len(null := rows[rows.delta == 0]):
            sections.append(_level(null))
        if not is_small and len(shifted := rows[rows.delta != 0]):
            sections += _mean_power(shifted, reference)
    sections += [] if is_small else _over_the_cells(table)
    if "adjusted_rate" in table and (lacking := table.adjusted_rate.isna().sum()):
        cause = "no nominal level gives their null cell a rate of alpha"
        sections.append([f"{lacking:,} rows have no adjusted_rate: {cause}."])
    undefined = (
        table[table.alpha == table.alpha.iloc[0]]
        .groupby("method", sort=False)[["undefined", "runs"]]
        .sum()
    )
    if len(undefined := undefined[undefined.undefined > 0]):
        sections.append(
            [
                "Runs on which a test was undefined; they count as not rejecting",
                *_text(undefined.reset_index()),
            ]
        )
    return "\n\n".join("\n".join(section) for section in sections)
