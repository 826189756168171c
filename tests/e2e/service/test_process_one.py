"""In a container the broker is process 1, which gets only the signals that it handles."""

import os
import signal
from pathlib import Path

import pytest

from helpers.cli import EXIT_SIGNAL_BASE
from helpers.harness import BLOCKQD
from helpers.shim import Shim

AS_PROCESS_ONE = ("unshare", "--map-root-user", "--pid", "--fork", "--kill-child")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_signal_during_the_start_ends_it(new_broker, programs, number):
    programs.skip_unless_possible(*AS_PROCESS_ONE)
    broker = new_broker()
    shim = Shim(broker)
    variables = [f"{name}={value}" for name, value in broker.env.items()]
    with shim.holding_next_sync():
        parent = programs.spawn(*AS_PROCESS_ONE, "env", *variables, BLOCKQD, "--data", broker.data,
                                "--listen", broker.address)

    os.kill(int(Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text()), number)
    assert parent.finish().returncode == EXIT_SIGNAL_BASE + number
