#!/usr/bin/env bash
# Gradescope runs this once, as root, when it builds the autograder's image.
set -euo pipefail
source=$(cd "$(dirname "$0")" && pwd)
cd "$source"
# shellcheck source=dynamotest/assignment/gradescope/common.sh
. ./common.sh
export PATH="$PATH:$HOME/.cargo/bin:/usr/sbin"
umask 022

export DEBIAN_FRONTEND=noninteractive

# Takes a program, and the packages that bring it if it is missing.
need() {
    command -v "$1" >/dev/null && return
    apt-get update
    apt-get install -y "${@:2}"
}

# Not every way to unpack a zip file keeps the right to run.
chmod +x grader/bin/dynamotest
grader/bin/dynamotest --version

mkdir -p "$shared/home"
id "$student" >/dev/null 2>&1 || useradd --system --user-group --home-dir "$shared/home" "$student"

# Takes a command that prints a version.
is_the_handouts() {
    [[ $("$@" 2>&1) =~ (^|[^0-9.])"$version"([^0-9]|$) ]]
}

# Ubuntu's own packages are years older than the handout says. conda-forge has every version.
install_from_conda_forge() {
    local micromamba
    if ! micromamba=$(command -v micromamba); then
        micromamba=$source/micromamba
        need curl ca-certificates curl
        curl --proto '=https' -sSfL -o "$micromamba" \
            "https://github.com/mamba-org/micromamba-releases/releases/latest/download/micromamba-linux-$(uname -m | sed s/x86_//)"
        chmod +x "$micromamba"
    fi
    "$micromamba" create --quiet --yes --always-copy --prefix "$shared/tools" --channel conda-forge "$1=$version"
}

# Rust links with it, and an instructor's own build may call it, or make.
if [[ $language = rust || $language != other && ${build:-true} != true ]]; then
    need cc build-essential ca-certificates
fi

rm -rf "$shared/tools"
case $language in
rust)
    if is_the_handouts rustc --version; then
        toolchain=$(rustc --print sysroot)
        mkdir "$shared/tools"
        cp -a "$toolchain/bin" "$toolchain/lib" "$shared/tools/"
    else
        install_from_conda_forge rust
    fi
    asks_version=(rustc --version)
    ;;
go*)
    install_from_conda_forge go-nocgo
    asks_version=(go version)
    ;;
python)
    install_from_conda_forge python
    asks_version=(python3 --version)
    ;;
esac
use_students_tools
if [ -n "$version" ] && ! is_the_handouts as_student "${asks_version[@]}"; then
    echo "students are promised $language $version, but have: $(as_student "${asks_version[@]}")" >&2
    exit 1
fi

if [ -n "$setup" ]; then
    apt-get update
    bash -ec "$setup"
fi

# With the starter's dependencies built now, a submission builds in seconds.
starter=$shared/home/starter
rm -rf "$starter"
case $language in
rust)
    grader/bin/dynamotest starter "$starter" --no-assignment
    cargo fetch --locked --manifest-path "$starter/Cargo.toml"
    chown -hR "$student:" "$shared/home"
    cd "$starter"
    as_student cargo build --release --locked --offline
    # Or cargo could take the starter's program for that of a submission with older files.
    as_student cargo clean --release --offline --package dynamo
    ;;
go*)
    grader/bin/dynamotest starter "$starter" --no-assignment --language go
    chown -hR "$student:" "$shared/home"
    cd "$starter"
    as_student go build -o dynamo .
    ;;
*) chown -hR "$student:" "$shared/home" ;;
esac
rm -rf "$starter"
