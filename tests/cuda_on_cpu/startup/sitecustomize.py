"""With this folder on PYTHONPATH, every Python process can import cuda_on_cpu and has it on."""

import importlib.machinery
import importlib.util
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent


def load(spec):
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


package = HERE.parent / "__init__.py"
load(importlib.util.spec_from_file_location("cuda_on_cpu", package)).install()

# The sitecustomize that this one hides still runs.
others = [path for path in sys.path if Path(path).resolve() != HERE]
if hidden := importlib.machinery.PathFinder.find_spec("sitecustomize", others):
    load(hidden)
