name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  nox:
    name: ${{ matrix.session }}
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        session: [lint, types, tests, oldest, oldest_jax, cupy, agreement, budget, docs, package]
        python: ["3.11"]
        include:
          - session: newest
            python: "3.x"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install nox uv
      - run: nox -s ${{ matrix.session }}
