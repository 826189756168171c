"""Short forms of the queue commands, for tests that talk RESP3 to a broker."""

from harness import wait_until

# Each pass of the broker's loop does a bounded amount of upkeep, and each request causes a pass.
UPKEEP_PASSES = 3


class Queues:
    def __init__(self, broker):
        self.broker = broker
        self.reconnect()

    def reconnect(self):
        self.connection = self.broker.connect(protocol=3)
        self.call = self.connection.call
        self.error = self.connection.error

    def restart(self, **options):
        self.broker.restart(**options)
        self.reconnect()

    def catch_up(self):
        """Lets a broker whose clock was moved do what has become due."""
        for _ in range(UPKEEP_PASSES):
            self.call("PING")

    def push(self, name, *records, options=()):
        return self.call("QUEUE.PUSH", name, *options, "RECORDS", *records)

    def lease(self, name, *options):
        """One lease, or None."""
        leases = self.call("QUEUE.LEASE", name, *options)
        assert len(leases) <= 1
        return leases[0] if leases else None

    def stats(self, name, *keys):
        stats = self.call("QUEUE.STATS", name)
        return stats[keys[0]] if len(keys) == 1 else tuple(stats[key] for key in keys)

    def peek(self, name):
        return self.call("QUEUE.PEEK", name, "COUNT", 1000)

    def contents(self, name):
        return [block["records"] for block in self.peek(name)]

    def waiter(self, name, *options, login=None):
        """A new connection with a lease that is known to be waiting."""
        before = self.stats(name, "waiters")
        connection = self.broker.connect(protocol=3)
        if login is not None:
            connection.call("AUTH", login)
        connection.send("QUEUE.LEASE", name, "WAIT", 600000, *options)
        wait_until(lambda: self.stats(name, "waiters") == before + 1, "the lease to wait")
        return connection
