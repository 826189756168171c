"""What clients sent and were told, and the judgement of a recovered broker by it.

    books = Books(seed, clients=3)
    books.work(broker, steps=50)             # ends early, and returns False, if the broker fails
    books.take(broker, workload.push_large)  # one step of a given kind
    ...                                      # the fault, and a new start
    books.judge(broker)                      # raises Discrepancy; then the work can go on

Each client has queues of its own and one request under way at a time. So its queues must be exactly
as its last confirmed step left them, or as the unanswered step after that would.
"""

import itertools
import math
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from helpers.faults import workload
from helpers.faults.workload import TOTALS, Account, Block
from helpers.wire import ReplyError

ALWAYS = -math.inf
NEVER = math.inf

# The share of steps before which a client looks at another's queue.
GLANCE_SHARE = 0.2


class Discrepancy(AssertionError):
    """The broker does not hold what its clients were told."""


class Entry(NamedTuple):
    sent: float
    told: float
    account: Account  # after the step


class Glance(NamedTuple):
    """A read's reply reveals the pushes of others, and so promises them too."""
    told: float
    name: str
    pushed: int


class Clock:
    """Puts requests and replies in order. Any other must likewise never go back."""

    def __init__(self):
        self.ticks = itertools.count()

    def now(self):
        return next(self.ticks)

    def last_reply(self, connection):
        return self.now()


def require(condition, complaint):
    if not condition:
        raise Discrepancy(complaint)


def read_blocks(connection, name):
    blocks, start = {}, 0
    while page := connection.call("QUEUE.PEEK", name, "FROM", start, "COUNT", 1000):
        for each in page:
            require(each["records"] is not None, f"block {each['block']} of {name} is damaged")
            blocks[name, int(each["block"])] = Block(tuple(each["records"]), each["state"].decode(),
                                                     each["deliveries"])
        start = int(page[-1]["block"]) + 1
    return blocks


def verify(connection):
    connection.call("ADMIN.VERIFY")
    progress = {"finished": 0}
    while not progress["finished"]:
        findings, progress = connection.call("ADMIN.NEXT")
        require(not findings, f"ADMIN.VERIFY found {findings}")


class Client:
    def __init__(self, entries, chance, clock):
        self.entries = entries
        self.chance = chance
        self.clock = clock
        self.refusals = []

    @property
    def account(self):
        assert self.entries[-1].told != NEVER, "a step is in doubt; judge the broker first"
        return self.entries[-1].account

    def standing(self, moment):
        """The accounts that may be right at that moment: the confirmed one, then any in doubt."""
        last = max(index for index, entry in enumerate(self.entries)
                   if entry.told <= moment and entry.told != NEVER)
        return [entry.account for entry in self.entries[last:] if entry.sent <= moment]

    def take(self, connection, kind):
        """Returns whether there was such a step to take. A refused one must change nothing."""
        account = self.account.copy()
        step = kind(account, self.chance)
        if step is None:
            return False

        self.entries.append(Entry(self.clock.now(), NEVER, account))
        reply = connection.pipeline(*step.requests)[-1]
        if isinstance(reply, ReplyError) and "IOERR" in str(reply):
            raise reply
        if isinstance(reply, ReplyError):
            require("FULL" in str(reply), f"{step.requests[-1][:2]} got {reply}")
            self.refusals.append(reply)
            self.entries.pop()
        else:
            require(step.accept(reply), f"{step.requests[-1][:2]} got {reply!r:.300}")
            self.entries[-1] = self.entries[-1]._replace(told=self.clock.last_reply(connection))
        return True

    def settle(self, connection):
        """Finds which of the standing accounts the broker holds, and goes on from that one."""
        accounts = self.standing(NEVER)
        blocks, totals = {}, Counter()
        for name in accounts[0].names:
            blocks |= read_blocks(connection, name)
            stats = connection.call("QUEUE.STATS", name)
            totals.update({(name, total): stats[total] for total in TOTALS})

        found = [account for account in accounts if not account.differences(blocks, totals)]
        require(found, "against what was confirmed, "
                + "; ".join(accounts[0].differences(blocks, totals)[:5]))

        # An unanswered purge may have deleted its block, and not yet have wiped the bytes.
        account = found[0].copy()
        account.erased = accounts[0].erased
        told = self.clock.last_reply(connection)
        self.entries.append(Entry(told, told, account))

    def probe(self, connection):
        """Tries what no listing shows: keys, tokens and the next ids."""
        account = self.account
        replies = connection.pipeline(*(("QUEUE.PUSH", name, "KEY", key, "RECORDS", *records)
                                        for key, ((name, _), records) in account.keys.items()))
        for (key, (place, _)), reply in zip(account.keys.items(), replies, strict=True):
            require(reply == {"version": 0, "block": b"%d" % place[1], "duplicate": 1},
                    f"the push with {key} of {place}, sent again, got {reply}")

        replies = connection.pipeline(*(("QUEUE.EXTEND", name, token)
                                        for (name, _), token in account.tokens.items()))
        require(all(reply == "OK" for reply in replies), f"running leases got {replies}")
        if account.spent_token is not None:
            reply, = connection.pipeline(("QUEUE.ACK", *account.spent_token))
            require(str(reply).startswith("STALE"), f"a lease that had ended got {reply}")

        for name in account.queues:
            self.take(connection,
                      lambda after, _, name=name: workload.push_to(after, name, [b"probe"]))


class Books:
    def __init__(self, seed, clients=1, clock=None):
        self.seed = seed
        self.clock = clock or Clock()
        self.glances = []
        self.clients = [Client([Entry(ALWAYS, ALWAYS, Account(f"client-{number}"))],
                               random.Random(f"{seed}/{number}"), self.clock)
                        for number in range(clients)]

    def work(self, broker, steps, kinds=workload.EVERYDAY):
        """All clients take that many steps each, side by side. Returns whether all got through."""
        def run(client, connection):
            for _ in range(steps):
                if len(self.clients) > 1 and client.chance.random() < GLANCE_SHARE:
                    self._glance(connection, client.chance.choice(self.clients))
                any(client.take(connection, kind)
                    for kind in client.chance.sample(kinds, len(kinds)))

        with ThreadPoolExecutor(len(self.clients)) as pool:
            visits = [pool.submit(self._visit, broker, client, run) for client in self.clients]
        return all([visit.result() for visit in visits])

    def take(self, broker, *kinds):
        """The first client takes a step of each kind, in order. Returns whether it got through."""
        def run(client, connection):
            for kind in kinds:
                client.take(connection, kind)

        return self._visit(broker, self.clients[0], run)

    def judge(self, broker):
        """Holds the broker to the books, and pushes a little, for the next judgement to find."""
        connection = broker.connect(protocol=3)
        for client in self.clients:
            client.settle(connection)
        for name, pushed in self._seen(NEVER).items():
            require(connection.call("QUEUE.STATS", name)["pushed"] >= pushed,
                    f"a reader was told of {pushed} records pushed to {name}, and some are gone")
        verify(connection)
        for client in self.clients:
            client.probe(connection)
        connection.close()

    def as_of(self, moment, clock=None):
        """New books, for a broker whose history ended at that moment."""
        books = Books(f"{self.seed}@{moment}", len(self.clients), clock)
        books.glances = [Glance(ALWAYS, *seen) for seen in self._seen(moment).items()]
        for client, heir in zip(self.clients, books.clients, strict=True):
            confirmed, *doubtful = client.standing(moment)
            heir.entries = [Entry(ALWAYS, ALWAYS, confirmed),
                            *(Entry(ALWAYS, NEVER, account) for account in doubtful)]
        return books

    def refusals(self):
        """The FULL replies so far."""
        return [reply for client in self.clients for reply in client.refusals]

    def erased(self):
        """The records whose purge was confirmed."""
        return [record for client in self.clients for record in client.standing(NEVER)[0].erased]

    def _seen(self, moment):
        seen = Counter()
        for glance in self.glances:
            if glance.told <= moment:
                seen[glance.name] = max(seen[glance.name], glance.pushed)
        return seen

    def _glance(self, connection, other):
        name = other.entries[0].account.queues[0]
        pushed = connection.call("QUEUE.STATS", name)["pushed"]
        self.glances.append(Glance(self.clock.last_reply(connection), name, pushed))

    @staticmethod
    def _visit(broker, client, run):
        """A broker that fails ends the visit. One that hangs fails the test."""
        try:
            connection = broker.connect(protocol=3)
            run(client, connection)
            connection.close()
        except TimeoutError:
            raise
        except (OSError, EOFError):
            return False
        except ReplyError as error:
            require("IOERR" in str(error), f"a client got {error}")
            return False
        return True
