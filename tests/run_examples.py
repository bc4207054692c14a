"""Run the examples of the README, the manual and the docstrings, in a scratch folder.

A `pycon` block is a doctest, and a `sh` block must succeed. Blocks marked `bash` or `python` are
not run: they install software or need a GPU or a cluster.
"""

import contextlib
import doctest
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pairperm as pp

ROOT = Path(__file__).resolve().parents[1]


def run_page(page, runner):
    names, commands = {}, 0
    for kind, code in re.findall(
        r"^```(pycon|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
    ):
        if kind == "sh":
            subprocess.run(["sh", "-ec", code], check=True, stdout=subprocess.DEVNULL)
            commands += 1
        else:
            test = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            runner.run(test, clear_globs=False)
            names = test.globs
    return commands


if __name__ == "__main__":
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
        blocks = sum(
            run_page(page, runner)
            for page in [ROOT / "README.md", *sorted((ROOT / "docs" / "manual").glob("*.md"))]
        )
        for name in pp.__all__:
            for test in doctest.DocTestFinder().find(getattr(pp, name), name):
                runner.run(test)
    print(
        f"Ran {blocks} shell blocks and {runner.tries} Python examples; {runner.failures} failed."
    )
    sys.exit(runner.failures > 0 or not blocks or not runner.tries)
