#!/usr/bin/env bash
# Gradescope runs this once, as root, when it builds the autograder's image.
set -euo pipefail
source=$(cd "$(dirname "$0")" && pwd)
cd "$source"
# shellcheck source=dynamotest/assignment/gradescope/common.sh
. ./common.sh
export PATH="$PATH:$HOME/.cargo/bin:/usr/sbin"
umask 022

packages=()
command -v cc >/dev/null && command -v curl >/dev/null || packages+=(build-essential ca-certificates curl)
case $language in
go*) command -v go >/dev/null || packages+=(golang-go) ;;
python) [ -x /usr/bin/python3 ] || packages+=(python3) ;;
esac
if [ ${#packages[@]} -gt 0 ]; then
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install -y "${packages[@]}"
fi
if ! command -v cargo >/dev/null; then
    curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
fi

[ -x grader/bin/dynamotest ] || cargo install --locked --path mydynamo/dynamotest --root grader
# This project is a full solution, and is not needed any more.
rm -rf mydynamo

mkdir -p "$shared/home"
id "$student" >/dev/null 2>&1 || useradd --system --user-group --home-dir "$shared/home" "$student"
if [ "$language" = rust ] && [ ! -d "$shared/rust" ]; then
    toolchain=$(rustc --print sysroot)
    mkdir "$shared/rust"
    cp -a "$toolchain/bin" "$toolchain/lib" "$shared/rust/"
fi
use_students_tools

# With the starter's dependencies built now, a submission builds in seconds.
starter=$shared/home/starter
rm -rf "$starter"
case $language in
rust)
    grader/bin/dynamotest starter "$starter"
    cargo fetch --locked --manifest-path "$starter/Cargo.toml"
    chown -hR "$student:" "$shared/home"
    cd "$starter"
    as_student cargo build --release --locked --offline
    # Or cargo could take the starter's program for that of a submission with older files.
    as_student cargo clean --release --offline --package dynamo
    ;;
go*)
    grader/bin/dynamotest starter "$starter" --language go
    chown -hR "$student:" "$shared/home"
    cd "$starter"
    as_student go build -o dynamo .
    ;;
*) chown -hR "$student:" "$shared/home" ;;
esac
rm -rf "$starter"
