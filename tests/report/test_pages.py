"""HTML reports. `nox -s browser` runs the tests that open one in Chromium."""

import html
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from synthetic import holey, sample, study

import pairperm as pp

NASTY = "</script><img src=x onerror=document.title='hit'>{{7*7}}"


def text_of(page):
    return html.unescape(
        re.sub(r"<[^>]*>", " ", re.sub(r"<(script|style).*?</\1>", "", page, flags=re.S))
    )


def table_of(page):
    data = json.loads(re.search(r'<script id="data"[^>]*>(.*?)</script>', page, re.S)[1])
    return pd.DataFrame(data["rows"], columns=data["names"])


@pytest.fixture
def report(cli, tmp_path):
    def run(*arguments):
        code, _, err = cli(*arguments, "--report", tmp_path / "report.html")
        assert code == 0, err
        page = (tmp_path / "report.html").read_text("utf-8")
        assert not re.search(r"""<[^<>]* (src|href)="(?!data:)|url\(|@import""", page)
        assert "<img src=x" not in page
        return page

    return run


@pytest.fixture
def data(tmp_path):
    x, y = sample((30, 3, 0), shift=0.5, decimals=2)
    (tmp_path / "data.csv").write_text(
        pd.DataFrame({NASTY: x, "post": y}).to_csv(index=False) + ",\n"
    )
    return tmp_path / "data.csv"


@pytest.fixture
def features(tmp_path):
    names = [NASTY, *(f"gene {number}" for number in range(119))]
    for name, values in zip("xy", holey(30, 120, missing=0.2), strict=True):
        pd.DataFrame(values, columns=names).rename_axis("id").to_csv(tmp_path / f"{name}.csv")
    return "test", tmp_path / "x.csv", tmp_path / "y.csv", "--method", "derrick"


def test_the_report_of_a_test_says_all_and_its_command_repeats_it(report, data):
    page = report("test", data)
    facts = (
        f"x = {NASTY!r}", "1 row ignored: without a value", "3 values are unused", "effect size",
        "mixed_model_test", "Amro L, Pauly M (2017)", "9,999 random replicates", "numpy",
    )  # fmt: skip
    assert [fact for fact in facts if fact not in text_of(page)] == []
    assert page.count("data:image/png") == 1
    _, *command = shlex.split(html.unescape(re.search(r'class="command">(.*?)<', page)[1]))
    again = report(*command[:2], *command[4:])
    assert re.findall(r'class="p-value".*', again) == re.findall(r'class="p-value".*', page) != []


def test_many_methods_and_many_features_get_a_table_and_a_figure(report, data, features, tmp_path):
    table = table_of(report("test", data, "--method", "all", "--plot", tmp_path / "forest.svg"))
    assert "needs" in table.set_index("method").reason["samawi-vogel"]
    table = table_of(report(*features, "--plot", tmp_path / "volcano.png"))
    assert (len(table), NASTY in set(table.feature)) == (120, True)
    assert table.pvalue.astype(float).is_monotonic_increasing
    assert all((tmp_path / name).stat().st_size > 9000 for name in ("forest.svg", "volcano.png"))


def test_the_report_of_a_study(report, tmp_path):
    (tmp_path / "study.toml").write_text("runs = 50\n[design]\nsizes = [6, 4, 5]\ndelta = [0, 1]")
    page = report("simulate", tmp_path / "study.toml")
    assert (len(table_of(page)), page.count("data:image/png")) == (8, 2)
    assert all(fact in text_of(page) for fact in ("(6, 4, 5)", "--seed", "Lin PE"))


@pytest.mark.parametrize("margin", [(0, 0.5), (-0.5, 0)])
def test_a_report_of_equivalence_repeats_the_warnings_of_both_ends(margin, tmp_path):
    x, y = [0.0] * 28 + [1, 0], [0.0] * 28 + [0, 1]
    with pytest.warns(pp.DataWarning) as given:
        result = pp.equivalence_test(x, y, margin, method="derrick")
    assert any("cannot be shifted" in str(one.message) for one in given)
    pp.report(result, tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text("utf-8"))
    assert [str(one.message) for one in given if str(one.message) not in page] == []


def test_a_notebook_shows_the_same_view_without_warning_again(tmp_path):
    with pytest.warns(pp.DataWarning):
        one = pp.equivalence_test(*sample((8, 3, 0)), 2)
    many = pp.kim_test(*sample((8, 3, 3), features=(4,)))
    frames = [shown._repr_html_() for shown in (one, many, pp.report(pp.simulate(study())))]
    pages = [
        html.unescape(re.fullmatch(r'<iframe .*srcdoc="([^"]*)"></iframe>', frame)[1])
        for frame in frames
    ]
    assert "3 values are unused" in pages[0]
    assert [len(table_of(page)) for page in pages[1:]] == [4, 8]
    pp.report(many, tmp_path / "many.html")
    assert (tmp_path / "many.html").read_text("utf-8") == pages[1]


@pytest.mark.browser
@pytest.mark.skipif("PAIRPERM_SCREENSHOTS" not in os.environ, reason="`nox -s browser` runs it")
@pytest.mark.parametrize("width", [1200, 380])
def test_the_table_in_a_browser(report, features, tmp_path, width):
    from playwright.sync_api import sync_playwright

    rows, requests, errors = table_of(report(*features)), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "report.html").as_uri())
        page.screenshot(
            path=Path(os.environ["PAIRPERM_SCREENSHOTS"]) / f"{width}.png", full_page=True
        )

        def names():
            return page.locator("tbody td:first-child").all_inner_texts()

        for _ in range(2):
            page.get_by_role("button", name=re.compile("^estimate")).click()
        estimates = rows.set_index("feature").estimate.astype(float)
        assert estimates[names()].tolist() == estimates.nlargest(50).tolist()
        page.click("#next")
        assert page.inner_text("#count") == "Rows 51 to 100 of 120"
        page.fill("#filter", "gene pvalue<0.05")
        assert set(names()) == set(rows.feature[rows.pvalue.astype(float) < 0.05]) - {NASTY}
        page.fill("#filter", "onerror")
        assert (names(), page.title()) == ([NASTY], "Derrick's test")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (errors, [url[:5] for url in requests if not url.startswith("data:")]) == ([], ["file:"])
