"""Flipped bits in a data folder, as a broker that is started on it meets them."""

from folders import flip


def test_a_damaged_block_is_parked_and_the_rest_flow(queues):
    for record in ("before", b"." * 9000 + b"to be damaged", "after"):
        queues.push("q", record)
    queues.broker.stop()
    flip(queues.broker.data / "store.mdb", b"to be damaged")
    queues.broker.start()
    queues.reconnect()

    leases = queues.call("QUEUE.LEASE", "q", "COUNT", 10)
    assert [lease["records"] for lease in leases] == [[b"before"], [b"after"]]
    parked = queues.peek("q")[1]
    assert (parked["state"], parked["records"]) == (b"parked", None)
    assert "parked block 1 of 'q' version 0: its stored bytes are damaged" in queues.broker.log()
