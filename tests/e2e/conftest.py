"""Fixtures. Each ends what its test started, and fails the test if a process misbehaved."""

import pytest

from harness import Broker, Programs


@pytest.fixture
def programs(tmp_path_factory):
    """Runs the built programs, and others, with a private home folder."""
    programs = Programs(tmp_path_factory.mktemp("programs"))
    yield programs
    programs.close()


@pytest.fixture
def new_broker(programs, tmp_path_factory):
    """Makes brokers that are not started yet: new_broker().start("--plaintext")."""
    brokers = []

    def make(data=None):
        brokers.append(Broker(programs, data or tmp_path_factory.mktemp("broker") / "data"))
        return brokers[-1]

    yield make
    for broker in brokers:
        broker.close()


@pytest.fixture
def broker(new_broker):
    """A running broker with the default settings."""
    return new_broker().start()
