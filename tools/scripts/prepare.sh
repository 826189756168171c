# shellcheck shell=bash
# Sourced by the scripts that have to work on a fresh Debian machine.

PROJECT_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# All that the programs and the library need to build.
# shellcheck disable=SC2034
BUILD_PACKAGES=(
    gcc libc6-dev cmake ninja-build pkg-config
    libevent-dev libjansson-dev liblmdb-dev libzstd-dev libssl-dev libxxhash-dev
    libhttp-parser-dev libicu-dev libsqlite3-dev libsystemd-dev libxml2-dev
    libnghttp2-dev libprotobuf-c-dev protobuf-c-compiler
)

# What -DBLOCKQ_PEERS=ON needs besides: the clients of the queues in the benchmark.
# shellcheck disable=SC2034
PEER_CLIENT_PACKAGES=(libhiredis-dev librabbitmq-dev)

# How long apt waits for another installation to end.
APT_LOCK_WAIT_SECONDS=300

STOP_WAIT_SECONDS=15
POLL_SECONDS=0.1

say() {
    printf '%s\n' "$*" >&2
}

fail() {
    say "${0##*/}: $*"
    exit 1
}

# These two are for a script that defines `usage`.
show_help() {
    usage
    exit 0
}

refuse() {
    say "$*"
    usage >&2
    exit 2
}

# on_exit FUNCTION: runs it at the end, also if a signal ends the script.
on_exit() {
    # shellcheck disable=SC2064
    trap "$1" EXIT
    trap 'exit 129' HUP
    trap 'exit 130' INT
    trap 'exit 141' PIPE
    trap 'exit 143' TERM
}

# end_process PID: it polls, as `wait` can hang on a child that died during a signal.
end_process() {
    local deadline=$((SECONDS + STOP_WAIT_SECONDS))
    kill "$1" 2>/dev/null || return 0
    kill -CONT "$1" 2>/dev/null || true
    while kill -0 "$1" 2>/dev/null; do
        ((SECONDS < deadline)) || kill -KILL "$1" 2>/dev/null || true
        sleep "$POLL_SECONDS"
    done
}

# Puts the build's programs on the PATH, and unsets the variables that point at the user's brokers.
use_build() {
    build=${BLOCKQ_BUILD:-$PROJECT_ROOT/build}
    [[ -x $build/bin/blockq && -x $build/bin/blockqd ]] ||
        fail "$build has no bin/blockq and bin/blockqd; build it, or unset BLOCKQ_BUILD"
    build=$(realpath "$build")
    PATH=$build/bin:$PATH
    unset "${!BLOCKQ_@}" "${!BLOCKQD_@}"
}

# missing_packages PACKAGE...: prints those that are not installed, one a line.
missing_packages() {
    local package
    for package in "$@"; do
        [[ $(dpkg-query --show --showformat='${db:Status-Status}\n' "$package" 2>/dev/null) =~ \
            (^|$'\n')installed ]] || echo "$package"
    done
}

# run_quietly COMMAND...: shows the command's output only if it fails.
run_quietly() {
    local output
    if ! output=$("$@" 2>&1); then
        say "$output"
        say "This failed: $*"
        return 1
    fi
}

# install_packages PACKAGE...: installs those that are missing, and says so.
install_packages() {
    if ! command -v dpkg-query >/dev/null; then
        say "This is not Debian, so nothing is installed. Needed: the equivalents of $*"
        return 0
    fi

    local missing
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]} > 0)) || return 0

    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get --yes
        -o "DPkg::Lock::Timeout=$APT_LOCK_WAIT_SECONDS")
    if ((EUID == 0)); then
        say "Installing missing packages: ${missing[*]}"
    elif command -v sudo >/dev/null; then
        say "Installing missing packages, with sudo: ${missing[*]}"
        apt=(sudo "${apt[@]}")
    else
        say "Packages are missing, and there is no sudo. As root, run:"
        say "    apt-get update && apt-get install ${missing[*]}"
        return 1
    fi

    # One unreachable source fails the update, though the others may have all that is needed.
    run_quietly "${apt[@]}" update || say "Going on with the package lists at hand."
    run_quietly "${apt[@]}" install --no-install-recommends "${missing[@]}"
}

# configure_project FOLDER [CMAKE-ARGUMENT...]: a folder that was set up before keeps its generator.
configure_project() {
    local folder=$1 generator=()
    shift
    if [[ ! -e $folder/CMakeCache.txt ]] && command -v ninja >/dev/null; then
        generator=(-G Ninja)
    fi
    run_quietly cmake -S "$PROJECT_ROOT" -B "$folder" "${generator[@]}" "$@"
}

# build_project FOLDER [CMAKE-ARGUMENT...]: configures and builds. The programs land in FOLDER/bin.
# BUILD_TARGET narrows what is built.
build_project() {
    say "Building in $1"
    configure_project "$@" &&
        run_quietly cmake --build "$1" --parallel "$(nproc)" --target "${BUILD_TARGET:-all}"
}

# choose_sample [K/]N: prints K/N. Without K, the commit's hash chooses, so that CI runs every part.
choose_sample() {
    local sample=$1 commit
    if [[ $sample =~ ^[1-9][0-9]*$ ]]; then
        commit=$(git -C "$PROJECT_ROOT" rev-parse HEAD) || return
        sample=$((16#${commit:0:8} % sample + 1))/$sample
    fi
    if [[ ! $sample =~ ^[1-9][0-9]*/[1-9][0-9]*$ ]] || ((${sample%/*} > ${sample#*/})); then
        say "A sample is N, or K/N with K from 1 to N; not '$1'."
        return 2
    fi
    echo "$sample"
}

# Debian starts a service on installation, unless this program exists and says no.
SERVICE_POLICY=/usr/sbin/policy-rc.d
POLICY_FORBIDS=101

as_root() {
    if ((EUID == 0)); then
        "$@"
    else
        sudo "$@"
    fi
}

forbid_service_starts() {
    if [[ ! -e $SERVICE_POLICY ]]; then
        trap 'as_root rm -f "$SERVICE_POLICY"' EXIT
        printf '#!/bin/sh\nexit %d\n' "$POLICY_FORBIDS" | as_root tee "$SERVICE_POLICY" >/dev/null
        as_root chmod +x "$SERVICE_POLICY"
    fi
}

# disable_services PACKAGE...: so that they do not start at the next boot either.
disable_services() {
    local package unit
    for package in "$@"; do
        for unit in $(dpkg-query --listfiles "$package" 2>/dev/null |
            grep -oP '/systemd/system/\K[^/@]+\.(service|socket)$'); do
            run_quietly as_root systemctl disable "$unit"
            if [[ -d /run/systemd/system ]]; then
                run_quietly as_root systemctl stop "$unit"
            fi
        done
    done
}

# install_servers PACKAGE...: one that was there before keeps its service as it is.
install_servers() (
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]} > 0)) || return 0

    if command -v dpkg-query >/dev/null && { ((EUID == 0)) || command -v sudo >/dev/null; }; then
        forbid_service_starts
    fi
    install_packages "${missing[@]}"
    if command -v systemctl >/dev/null; then
        disable_services "${missing[@]}"
    fi
)

# install_node_packages FOLDER: installs Node.js and npm, and the packages of the lock file in that
# folder of the project, if they are missing.
install_node_packages() {
    # Other builds of Node.js bring an npm of their own, and conflict with Debian's.
    if ! command -v node >/dev/null || ! command -v npm >/dev/null; then
        install_packages nodejs npm
    fi

    local folder=$PROJECT_ROOT/$1
    local lock=$folder/package-lock.json
    local installed=$folder/node_modules/.installed-lock.json
    if ! cmp --silent "$lock" "$installed"; then
        say "Installing npm packages in $folder"
        (cd "$folder" && run_quietly npm ci --include=dev --ignore-scripts --no-audit --no-fund)
        cp "$lock" "$installed"
    fi
}

build_node_package() {
    install_node_packages client/node
    local folder=$PROJECT_ROOT/client/node
    local stamp=$folder/dist/index.js
    if [[ ! -e $stamp || -n $(find "$folder/src" "$folder"/*.json -newer "$stamp") ]]; then
        run_quietly npm --prefix "$folder" run build -- --noEmitOnError
    fi
}

# install_current_python PACKAGE...: makes build-python/bin/python, which has those. They come from
# conda-forge if micromamba is there, and else from PyPI.
install_current_python() {
    local folder=$PROJECT_ROOT/build-python
    [[ $(cat "$folder/packages" 2>/dev/null) != "$*" ]] || return 0

    say "Installing Python packages in $folder"
    rm -rf -- "$folder"
    if command -v micromamba >/dev/null; then
        run_quietly micromamba create --yes --prefix "$folder" --override-channels \
            --channel conda-forge python=3.13 "${@/%redis/redis-py}"
    else
        run_quietly /usr/bin/python3 -m venv "$folder"
        run_quietly "$folder/bin/pip" install "$@"
    fi
    echo "$*" >"$folder/packages"
}
