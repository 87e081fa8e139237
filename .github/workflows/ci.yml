name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - run: bash .ci/run

  embed:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install .
      - name: Build and run the embedding examples
        run: |
          cmake -S examples/embed -B embed -DCMAKE_BUILD_TYPE=Release \
            -Dfactorfit_DIR="$(python -c 'import factorfit; print(factorfit.get_cmake_dir())')"
          cmake --build embed --config Release --parallel 3
          ctest --test-dir embed --build-config Release --output-on-failure
