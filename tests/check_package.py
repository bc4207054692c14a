"""Install TARGET without extras into a new environment in FOLDER, and use it there."""

import os
import subprocess
import sys
import venv
from pathlib import Path

target, folder = sys.argv[1], Path(sys.argv[2])
venv.create(folder / "env", with_pip=True)
scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")


def run(program, *arguments, fails=False):
    done = subprocess.run(
        [scripts / program, *arguments], cwd=folder, capture_output=True, text=True
    )
    output = done.stdout + done.stderr
    assert bool(done.returncode) == fails and "Traceback" not in output, output
    return output


run("pip", "install", "--no-compile", target)
assert list((folder / "env").rglob("pairperm/py.typed"))

run("pairperm", "simulate", "paper", "--runs", "200", "--out", "results")
assert len((folder / "results" / "results.csv").read_text().splitlines()) == 1 + 912 * 4
for name in ("power.png", "power.pdf", "type-1-error.png", "type-1-error.pdf"):
    assert (folder / "results" / name).stat().st_size > 10_000

(folder / "data.csv").write_text("x,y\n.3,.1\n.7,.9\n1.1,.9\n.6,.2\n.9,\n.2,\n.4,\n,.2\n,.1\n,.4\n")
assert "0.1219" in run("pairperm", "test", "data.csv", "--alternative", "greater")

for flags, extra in (
    ("--backend jax", "jax"),
    ("--backend cupy", "cupy-cuda12-ctk"),
    ("--workers 2", "dask"),
):
    assert f"pairperm[{extra}]" in run("pairperm", "simulate", "paper", *flags.split(), fails=True)
assert "pairperm[xlsx]" in run("pairperm", "test", "data.csv", "--out", "out.xlsx", fails=True)
print(f"{target} installs and works without extras.")
