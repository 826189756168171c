"""How to run a program that uses the Python or the Node package, as they are in the checkout."""

import sys

from helpers.harness import ROOT

CLIENTS = ROOT / "tests/e2e/clients"
PYTHON_PACKAGE = ROOT / "client/python"
NODE_PACKAGE = ROOT / "client/node"

# The first has Debian's redis-py. tests/run gives the other a current one, and OpenTelemetry.
DEBIAN_PYTHON = sys.executable
CURRENT_PYTHON = ROOT / "build-python/bin/python"

PYTHON_ENV = {"PYTHONPATH": PYTHON_PACKAGE / "src", "PYTHONDONTWRITEBYTECODE": 1}
