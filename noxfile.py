"""`nox -l` lists the sessions. `nox` alone runs lint, types and the tests."""

import ctypes
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "tests"]
nox.options.default_venv_backend = "uv|virtualenv"
ROOT = Path(__file__).resolve().parent


def newest_python() -> str:
    """The newest CPython on the PATH or in pyenv, which may be the one that runs nox."""
    for minor in range(30, sys.version_info.minor, -1):
        pyenv = sorted(Path.home().glob(f".pyenv/versions/3.{minor}.*/bin/python"))
        for path in filter(None, (shutil.which(f"python3.{minor}"), *pyenv)):
            if subprocess.run([path, "--version"], capture_output=True).returncode == 0:
                return str(path)
    return sys.executable


@nox.session
def lint(session: nox.Session) -> None:
    """Style, and imports that point only down the layers."""
    session.install("ruff", "import-linter")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("lint-imports", env={"PYTHONPATH": "src"})


@nox.session
def types(session: nox.Session) -> None:
    """mypy on the source, and on a user's program to see that the public types help it."""
    session.install("-e", ".", "mypy")
    session.run("mypy")
    session.run("mypy", "tests/typed_caller.py", env={"MYPYPATH": "src"})


def run_pytest(session: nox.Session, *arguments: str, backend: str | None = None) -> None:
    session.install("--upgrade", "-e", ".[test]")
    session.run("pytest", *arguments, *session.posargs, env={"PAIRPERM_BACKEND": backend})


@nox.session(python="3.11")
def tests(session: nox.Session) -> None:
    """The whole suite, with its thorough tests, on the oldest supported Python."""
    run_pytest(session, "-n", "auto", "-m", "not browser")


@nox.session(python=newest_python(), name="newest")
def newest(session: nox.Session) -> None:
    """The whole suite on the newest Python present, with the newest dependencies."""
    run_pytest(session, "-n", "auto", "-m", "not browser")


@nox.session(python="3.11", venv_backend="uv")
def oldest(session: nox.Session) -> None:
    """The tests of files and frames, on the lowest declared version of each dependency."""
    project = nox.project.load_toml("pyproject.toml")["project"]
    extras = project["optional-dependencies"]
    wanted = [*project["dependencies"], *extras["xlsx"], *extras["stats"], *extras["parquet"]]
    tools = [name for name in extras["test"] if name.startswith(("hypothesis", "polars", "pytest"))]
    session.install("-e", ".", *(name.replace(">=", "==") for name in wanted), *tools)
    arguments = ("-q", "-m", "not slow", "tests/files", "tests/frames", *session.posargs)
    session.run("pytest", *arguments, env={"PAIRPERM_BACKEND": "numpy"})


@nox.session(python="3.11")
def oldest_jax(session: nox.Session) -> None:
    """The tests that take a backend, on the lowest declared version of JAX."""
    [jax] = nox.project.load_toml("pyproject.toml")["project"]["optional-dependencies"]["jax"]
    session.install("-e", ".[test]", jax.replace(">=", "=="))
    arguments = session.posargs or ("-n", "auto", "-m", "backend")
    session.run("pytest", "-q", *arguments, env={"PAIRPERM_BACKEND": "jax"})


@nox.session
@nox.parametrize(
    "name", [nox.param(name, id=name) for name in ("numpy", "jax", "array-api-strict")]
)
def backend(session: nox.Session, name: str) -> None:
    """The tests that take a backend, on one backend."""
    run_pytest(session, "-n", "auto", "-m", "backend", backend=name)


def cuda_version() -> int | None:
    """The newest CUDA that this machine's driver takes, if it has a GPU."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    count, version = ctypes.c_int(), ctypes.c_int()
    if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)) or not count.value:
        return None
    driver.cuDriverGetVersion(ctypes.byref(version))
    return min(version.value // 1000, 13)


def set_up_emulation(session: nox.Session) -> str:
    session.install("-e", ".[test,cupy-cuda13]", "cuda-toolkit[nvrtc,cudart]==13.*")
    session.env["PYTHONPATH"] = str(ROOT / "tests" / "cuda_on_cpu" / "startup")
    session.env["CUDA_ON_CPU_NVRTC"] = "1"
    return "There is no GPU: CuPy ran on the emulated device, with NVRTC checking each kernel."


def set_up_cupy(session: nox.Session) -> str:
    """Install CuPy for the GPU, or else for the emulated device. Returns a line that says which."""
    if not (version := cuda_version()):
        return set_up_emulation(session)
    session.install("-e", f".[test,cupy-cuda{version}-ctk]")
    return "CuPy ran on a GPU."


@nox.session
def cupy(session: nox.Session) -> None:
    """The tests of CuPy and of every backend, on a GPU or else on the emulated device."""
    place = set_up_cupy(session)
    session.install("nbclient", "ipykernel", "pip")  # for the notebook
    arguments = ("-n", "auto", "-m", "backend or cupy", *session.posargs)
    session.run("pytest", *arguments, env={"PAIRPERM_BACKEND": "cupy"})
    session.log(place)


@nox.session
def agreement(session: nox.Session) -> None:
    """JAX and CuPy against NumPy. CuPy is on a GPU or else on the emulated device."""
    place = set_up_cupy(session)
    for name in session.posargs or ("jax", "cupy"):
        session.run("pairperm", "backends", "--check", "--backend", name)
    session.log(place)


@nox.session
def budget(session: nox.Session) -> None:
    """CuPy's launches, bytes and modules, on the emulated device. Takes --paper and --verbose."""
    set_up_emulation(session)
    session.run("python", "benchmarks/gpu_budget.py", *session.posargs)
    session.run("python", "benchmarks/gpu_plans.py", env={"PYTHONPATH": None})


@nox.session
def a100(session: nox.Session) -> None:
    """Compile JAX's kernels for an A100, which needs no device but 1.5 GB of packages."""
    plugins = ("jax", "jax-cuda13-plugin", "jax-cuda13-pjrt")
    compiler = ("nvidia-cuda-nvcc", "nvidia-nvvm")
    session.install("-e", ".", *(f"{name}==0.10.2" for name in plugins), *compiler)
    session.run("python", "benchmarks/a100.py")


@nox.session
def benchmarks(session: nox.Session) -> None:
    """Speed and memory beside SciPy and Numba. Takes --backend NAME and --only SECTION."""
    on_cupy = [f"cupy-cuda{cuda_version() or 13}-ctk"] if "cupy" in session.posargs else []
    session.install("-e", f".[{','.join(['jax', 'dask', *on_cupy])}]", "numba")
    session.run("python", "benchmarks/run.py", *session.posargs)


@nox.session
def first_runs(session: nox.Session) -> None:
    """Whole commands with empty caches. Takes --versus COMMIT, and parts of the jobs' names."""
    session.install("-e", ".[jax,cupy-cuda13]", "cuda-toolkit[nvrtc,cudart]==13.*")
    session.run("python", "benchmarks/first_runs.py", *session.posargs)


@nox.session
def browser(session: nox.Session) -> None:
    """Use a report in headless Chromium: the one on the PATH, or else Playwright's own."""
    session.install("-e", ".[test]", "playwright")
    if not shutil.which("chromium"):
        session.run("playwright", "install", "--only-shell", "chromium")
    folder = session.create_tmp()
    session.run("pytest", "tests/report", "-m", "browser", env={"PAIRPERM_SCREENSHOTS": folder})
    session.log(f"The screenshots are in {folder}.")


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/, and run its examples, the README's and the docstrings'."""
    session.install("-e", ".[dask,xlsx]", "mkdocs<2", "mkdocstrings[python]", "numpydoc", "ruff")
    session.run("python", "docs/check_docstrings.py")
    session.run("mkdocs", "build", "--strict", "-q", "-f", "docs/mkdocs.yml")
    session.run("python", "tests/run_examples.py")


@nox.session
@nox.parametrize("source", [nox.param(source, id=source) for source in ("wheel", "git")])
def package(session: nox.Session, source: str) -> None:
    """Install a built wheel, or the last commit by URL, with no extras, and use it elsewhere."""
    with tempfile.TemporaryDirectory() as folder:
        target = f"git+{ROOT.as_uri()}"
        if source == "wheel":
            session.install("build[uv]")
            session.run("pyproject-build", "--installer=uv", "--outdir", folder, silent=True)
            [target] = map(str, Path(folder).glob("*.whl"))
        session.run("python", "tests/check_package.py", target, folder)
