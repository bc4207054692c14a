import io

import numpy as np
import pytest
from synthetic import TESTS, TIED_X, TIED_Y, study

import pairperm as pp
from pairperm._simulation.table.summary import summarise

SIZES = {"sizes": [6, 4, 5]}


@pytest.mark.parametrize(
    ("keys", "panels"),
    [
        (study(SIZES), {"type-1-error": 1}),
        (
            study(SIZES | {"delta": 1}, alpha=[0.01, 0.05], n_resamples=199),
            {"power-alpha-0.01": 1, "power-alpha-0.05": 1},
        ),
        (
            study({"n": [10, 20, 30], "missing_x": [0.1, 0.3], "delta": [0, 1]}, intervals=True),
            {"type-1-error": 2, "power": 2, "coverage": 4, "width": 4},
        ),
        (
            study(
                SIZES
                | {"distribution": ["normal", "t"], "rho": np.arange(7) / 10, "delta": [0, 1, 2]}
            ),
            {"type-1-error": 2, "power": 2, "power-by-rho": 4},
        ),
    ],
)
def test_any_grid_gets_its_figures(keys, panels):
    figures = pp.plot_study(pp.simulate(keys, runs=30))
    assert {
        name: sum(axes.get_visible() for axes in figure.axes) for name, figure in figures.items()
    } == panels
    for figure in figures.values():
        figure.savefig(io.BytesIO())


def test_the_curves_are_the_tables_rates():
    table = pp.simulate(study(SIZES | {"rho": [0.5, -0.5]}, methods="kim"))
    _, bars, curve = pp.plot_study(table)["type-1-error"].axes[0].lines
    assert np.array_equal(curve.get_xydata(), table[["rho", "rate"]][::-1])
    assert bars.get_ydata()[3:5] == pytest.approx(table.rate[0] + table.se[0] * np.r_[-1.96, 1.96])


def test_the_summary_says_where_the_level_fails_and_what_was_undefined():
    design = {"n": 6, "missing_x": [0.1, 0.5], "missing_y": 0.3}
    text = summarise(pp.simulate(study(design, runs=3000, methods=["asymptotic", "sign-flip"])))
    assert "asymptotic: held in 0 of 2 cells" in text
    assert "conservative (0.0000): missing_x 0.5" in text
    assert "undefined" in text


@pytest.mark.parametrize(
    ("name", "panels"), [("exact", 2), ("crossed", 2), ("maritz", 2), ("kim", 1)]
)
def test_the_plot_of_a_test(name, panels):
    result = TESTS[name](TIED_X, TIED_Y)
    data, *null = pp.plot_test(result).axes
    pairs, x_only, y_only = (line.get_ydata() for line in data.lines)
    assert (np.isfinite(pairs).sum(), list(x_only), list(y_only)) == (
        8,
        [0.9, 0.2, 0.4],
        [0.2, 0.1, 0.4],
    )
    assert len(null) == panels - 1
    for axes in null:
        assert axes.patches[0].get_data().values.sum() == pytest.approx(1, abs=0.01)
        assert axes.lines[0].get_xdata()[0] == result.statistic
