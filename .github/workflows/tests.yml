name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  tox:
    name: ${{ matrix.tox }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        tox: [py311, py312, py313, py314, oldest, install]
        include:
          - {os: ubuntu-latest, tox: "lint,types,docs"}
    steps:
      - uses: actions/checkout@v5
        with:
          # The install environment clones this checkout.
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          # tox finds each environment's Python among these; the last runs tox itself.
          python-version: |
            3.14
            3.13
            3.12
            3.11
      - run: python -m pip install tox
      - run: python -m tox run -e "${{ matrix.tox }}"
