# shellcheck shell=bash
# Sourced after prepare.sh, by the scripts that run or check the examples for Node.js.

NODE_EXAMPLES=$PROJECT_ROOT/examples/node

# Installs Node.js and npm, and the packages of the examples' lock file, if they are missing.
install_node_examples() {
    # Other builds of Node.js bring an npm of their own, and conflict with Debian's.
    if ! command -v node >/dev/null || ! command -v npm >/dev/null; then
        install_packages nodejs npm
    fi

    local lock=$NODE_EXAMPLES/package-lock.json
    local installed=$NODE_EXAMPLES/node_modules/.installed-lock.json
    if ! cmp --silent "$lock" "$installed"; then
        say "Installing npm packages in $NODE_EXAMPLES"
        (cd "$NODE_EXAMPLES" && run_quietly npm ci --include=dev --no-audit --no-fund)
        cp "$lock" "$installed"
    fi
}
