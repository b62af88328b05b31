name: CI

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  everyday:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - run: rustup default 1.94 # the oldest that the README allows
      - run: cargo test --locked

  all:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      image: rust:1.95-bookworm
      # Tests look for processes that have ended, so something must reap those.
      options: --init
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # the past releases are built from the history
      - uses: mamba-org/setup-micromamba@v2
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/run

  # Builds the files that an instructor hands out, and keeps them with the run. It publishes nothing.
  tools:
    if: github.ref_type == 'tag'
    needs: everyday
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: rustup default 1.95
      - run: rustup target add aarch64-unknown-linux-gnu x86_64-apple-darwin aarch64-apple-darwin
      - run: tools/release dist
      - uses: actions/upload-artifact@v4
        with:
          name: tools
          path: dist

  wheel-on-a-mac:
    needs: tools
    runs-on: macos-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: tools
          path: dist
      - run: |
          python3 -m venv tools-venv
          tools-venv/bin/pip install --no-index --find-links dist mydynamo
          export PATH="$PWD/tools-venv/bin:$PATH"
          dynamotest gradescope bundle.zip --grader dist/*-linux-x86_64.tar.gz
          dynamotest starter solved --language python
          cp -R dynamotest/assignment/solution/python/. solved
          cd solved
          dynamotest grade -- python3 main.py
