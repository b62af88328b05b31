#!/usr/bin/env bash
# Gradescope runs this once, as root, when it builds the autograder's image.
set -euo pipefail
cd "$(dirname "$0")"
export PATH="$PATH:$HOME/.cargo/bin"

if ! command -v cc >/dev/null || ! command -v curl >/dev/null; then
    apt-get update
    apt-get install -y build-essential ca-certificates curl
fi
if ! command -v cargo >/dev/null; then
    curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
fi

cargo install --locked --path mydynamo/dynamotest --root grader --force

# With the starter's dependencies built now, a submission builds in seconds.
rm -rf starter
grader/bin/dynamotest starter starter
cargo install --locked --path starter --root starter/built --target-dir target
