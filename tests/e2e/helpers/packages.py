"""How to run a program that uses the Python or the Node package, as they are in the checkout."""

import json
import subprocess
import sys

from helpers.harness import ROOT, wait_until

CLIENTS = ROOT / "tests/e2e/clients"
PYTHON_PACKAGE = ROOT / "client/python"
NODE_PACKAGE = ROOT / "client/node"

# The first has Debian's redis-py and hiredis. tests/run gives the other a current redis-py, with
# its own parser, and OpenTelemetry.
DEBIAN_PYTHON = sys.executable
CURRENT_PYTHON = ROOT / "build-python/bin/python"

PYTHON_ENV = {"PYTHONPATH": PYTHON_PACKAGE / "src", "PYTHONDONTWRITEBYTECODE": 1}

LANGUAGES = {"python": (CURRENT_PYTHON, "py"), "node": ("node", "js")}


def start(programs, language, name, config, *arguments, **options):
    """Starts a program of the folder clients/."""
    interpreter, suffix = LANGUAGES[language]
    return programs.spawn(interpreter, CLIENTS / f"{name}.{suffix}", *arguments,
                          env=PYTHON_ENV | {"BLOCKQ_CONFIG": config}, **options)


class RemoteClient:
    """A package's Client in a process. A call is a line of JSON, in Node's names and units."""

    def __init__(self, programs, language, config, **settings):
        self.process = start(programs, language, "scenario_client", config, json.dumps(settings),
                             stdin=subprocess.PIPE)
        self.answered = 0

    def send(self, method, queue, what, **options):
        self.process.feed(json.dumps([method, queue, what, options]).encode() + b"\n")

    def receive(self):
        def has_answer():
            assert self.process.poll() is None, self.process.errors()
            return self.process.output().count("\n") > self.answered

        wait_until(has_answer, "an answer")
        self.answered += 1
        return json.loads(self.process.output().split("\n")[self.answered - 1])

    def __call__(self, *call, **options):
        self.send(*call, **options)
        return self.receive()


def repeated(content, times=1):
    """Bytes for a RemoteClient."""
    return {"hex": content.hex(), "repeat": times}
