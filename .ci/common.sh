# shellcheck shell=bash disable=SC2034
# What the scripts of this folder begin with.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

mkdir -p "${CARGO_TARGET_DIR:-target}"
target=$(cd "${CARGO_TARGET_DIR:-target}" && pwd -P)
dynamotest=$target/debug/dynamotest
solution=$PWD/dynamotest/assignment/solution
export PATH=$PATH:$target/venv/bin:$target/js/node_modules/.bin:$target/actionlint/bin

# A folder that other users can enter too, and that is removed at the end.
work=$(mktemp -d /tmp/mydynamo-ci.XXXXXX)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"

# fail MESSAGE [FILE_TO_SHOW]
fail() {
    [ $# -lt 2 ] || cat "$2" >&2
    echo "$0: $1" >&2
    exit 1
}

have() {
    for tool in "$@"; do command -v "$tool" >/dev/null || return 1; done
}

apt_install() {
    { have apt-get && [ "$(id -u)" = 0 ]; } || fail "install these, or run this as root on Debian: $*"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

install_linters() {
    { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1 ||
        rustup component add rustfmt clippy
    have go gofmt shellcheck python3 || apt_install golang-go shellcheck python3
    have node npm || apt_install nodejs npm
    python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
    if ! have ruff mypy; then
        python3 -m venv "$target/venv"
        "$target/venv/bin/pip" install --quiet ruff==0.17.8 mypy==2.5.0
    fi
    [ -x "$target/js/node_modules/.bin/tsc" ] || npm install --silent --prefix "$target/js" \
        eslint@9.9.1 @eslint/js@9.9.1 globals@15.9.0 typescript@5.9.3 @types/node@20.19.0
    if ! have actionlint; then
        have micromamba || fail "install actionlint, or micromamba to fetch it with"
        micromamba create --quiet --yes --prefix "$target/actionlint" --channel conda-forge actionlint
    fi
}

install_test_tools() {
    [ "$(id -u)" = 0 ] || fail "some tests need root; run this in a container or a virtual machine"
    install_linters
    have ps curl chromedriver || apt_install procps curl chromium chromium-driver fonts-dejavu-core
    have promtool || apt_install prometheus
}
