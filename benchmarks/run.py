"""Speed and memory, each beside its peer in the same run."""

import argparse
import os

import cells
import files
import own_tests
import single_tests
import studies

from pairperm._backends import get_backend

SECTIONS = {
    section.__name__: section
    for section in (
        studies.six_cells, studies.measures, cells.kinds_of_cell, cells.methods,
        single_tests.one_test,
        single_tests.exact, single_tests.features, single_tests.mixed_model,
        single_tests.two_groups,
        single_tests.sequential, single_tests.large, single_tests.imports, files.long_file,
        files.expression_matrix, studies.scaling,
        own_tests.own_tests, own_tests.largest_design, studies.storage, studies.paper,
        studies.workers,  # last, since Dask changes the environment of later processes
    )
}  # fmt: skip

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", action="append", help="repeatable; default: numpy and jax")
    parser.add_argument("--only", action="append", choices=SECTIONS, help="repeatable")
    arguments = parser.parse_args()
    os.environ["PAIRPERM_CACHE"] = "off"  # or cold times would depend on earlier runs
    backends = arguments.backend or ["numpy", "jax"]
    for backend in map(get_backend, backends):
        print(
            f"{backend.name} {backend.version} on {backend.device_name}, "
            f"{backend.threads()} threads"
        )
    for name in arguments.only or SECTIONS:
        print(f"\n{SECTIONS[name].__doc__}", flush=True)
        SECTIONS[name](backends)
