"""The checker of the fault tests passes a sound broker, and objects to each kind of wrong."""

import pytest

import workload
from books import Books, Discrepancy

NAME = "client-0/in"


def test_a_sound_broker_passes_after_each_kill(broker):
    books = Books(seed=1, clients=3)
    for _ in range(2):
        assert books.work(broker, steps=60)
        assert books.take(broker, workload.push_secret, workload.purge_secret)
        books.judge(broker.restart(kill=True))
    assert len(books.erased()) == 2


@pytest.mark.parametrize("wrong, complaint", [
    (("BLOCK.DELETE", NAME, 0), "is absent, not ready"),
    (("BLOCK.WRITE", NAME, 0, "DATA", "other"), "block .* is ready .*, not ready"),
    (("BLOCK.APPEND", NAME, "DATA", "invented"), "not absent"),
    (("QUEUE.LEASE", NAME), "is leased"),
    (("BLOCK.SKIP", NAME, 1), "QUEUE.PUSH.* got"),
], ids=["lost", "changed", "invented", "leased", "id"])
def test_a_change_behind_the_books_is_found(broker, connection, wrong, complaint):
    books = Books(seed=1)
    assert books.take(broker, workload.push_with_key)
    connection.call(*wrong)
    with pytest.raises(Discrepancy, match=complaint):
        books.judge(broker)


def test_a_forgotten_key_is_found(shimmed):
    books = Books(seed=1)
    assert books.take(shimmed.broker, workload.push_with_key)
    shimmed.shim.advance(workload.LEASE_MS)
    with pytest.raises(Discrepancy, match="sent again"):
        books.judge(shimmed.broker)
