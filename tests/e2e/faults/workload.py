"""The steps that a client takes.

Each kind of step is a function of an account and a source of chance. It changes the account as the
broker must change, and returns the Step that asks for that, or None if it does not apply just now.
"""

from collections.abc import Callable
from typing import NamedTuple

from account import DEAD_SUFFIX

KIB = 1024
MIB = 1024 * KIB

# No lease runs out and no block uses up its deliveries, so the broker changes nothing unasked.
LEASE_MS = 24 * 60 * 60 * 1000
DELIVERIES_MAX = 5

BLOCKS_MAX = 40
CHECK_PAGES_MAX = 20
SECRET = b"to be purged "


class Step(NamedTuple):
    requests: list
    accept: Callable = lambda reply: True  # whether the last request's reply is the right one


def some_records(chance):
    """From part of a sector to several pages."""
    if chance.random() < 0.5:
        return [chance.randbytes(chance.choice([0, 20, 700, 5 * KIB, 20 * KIB]))]
    return [chance.randbytes(chance.randrange(200)) for _ in range(chance.randint(2, 40))]


def push_to(account, name, records, key=None):
    place = account.push(name, records)
    if key is not None:
        account.keys[key] = (place, records)
    options = () if key is None else ("KEY", key)
    return Step([("QUEUE.PUSH", name, *options, "RECORDS", *records)],
                lambda reply: (int(reply["block"]), reply["duplicate"]) == (place[1], 0))


def push(account, chance):
    if len(account.blocks) >= BLOCKS_MAX:
        return None
    return push_to(account, chance.choice(account.queues), some_records(chance))


def push_with_key(account, chance):
    if len(account.blocks) >= BLOCKS_MAX:
        return None
    key = f"key-{len(account.keys)}"
    return push_to(account, account.queues[0], [chance.randbytes(30)], key)


def push_large(account, chance):
    """Its group is too large for the journal, and goes straight to a checkpoint."""
    return push_to(account, account.queues[0], [chance.randbytes(4 * MIB + 64 * KIB)])


def lease(account, chance):
    places = [place for name in account.names if (place := account.ready(name))]
    if not places:
        return None
    place = chance.choice(places)
    account.lease(place)

    def accept(reply):
        found = [(int(each["block"]), tuple(each["records"])) for each in reply]
        account.tokens.update({place: each["token"] for each in reply})
        return found == [(place[1], account.blocks[place].records)]

    return Step([("QUEUE.LEASE", place[0], "TTL", LEASE_MS)], accept)


def on_a_lease(settle):
    """Makes a kind of step from one that also takes the place and the token of a lease."""
    def kind(account, chance):
        if not account.tokens:
            return None
        return settle(account, chance, *chance.choice(list(account.tokens.items())))
    return kind


def some_unfinished(account, chance, place):
    unfinished = account.blocks[place].unfinished()
    return sorted(chance.sample(unfinished, chance.randint(1, len(unfinished))))


@on_a_lease
def ack(account, chance, place, token):
    account.ack(place, account.blocks[place].unfinished())
    return Step([("QUEUE.ACK", place[0], token)], lambda left: left == 0)


@on_a_lease
def ack_records(account, chance, place, token):
    indexes = some_unfinished(account, chance, place)
    rest = len(account.blocks[place].unfinished()) - len(indexes)
    account.ack(place, indexes)
    return Step([("QUEUE.ACK", place[0], token, "RECORDS", *indexes)], lambda left: left == rest)


@on_a_lease
def nack(account, chance, place, token):
    if account.blocks[place].deliveries >= DELIVERIES_MAX:
        return None
    account.give_back(place)
    return Step([("QUEUE.NACK", place[0], token, "DELAY", 0)])


@on_a_lease
def dead_letter(account, chance, place, token):
    if place[0].endswith(DEAD_SUFFIX):
        return None
    whole = chance.random() < 0.5
    indexes = (account.blocks[place].unfinished() if whole
               else some_unfinished(account, chance, place))
    account.dead_letter(place, indexes)
    options = () if whole else ("RECORDS", *indexes)
    return Step([("QUEUE.NACK", place[0], token, "DEAD", *options)])


def transact(account, chance):
    """An ack and a push to each queue, all or nothing."""
    acking = ack(account, chance)
    if acking is None:
        return None
    steps = [acking, *(push_to(account, name, some_records(chance)) for name in account.queues)]
    return Step([("MULTI",), *(step.requests[0] for step in steps), ("EXEC",)],
                lambda replies: all(step.accept(reply)
                                    for step, reply in zip(steps, replies, strict=True)))


def checkpoint(account, chance):
    """A check begins with one. It is read to its end, as a compaction would wait for it."""
    return Step([("ADMIN.VERIFY",), *[("ADMIN.NEXT",)] * CHECK_PAGES_MAX],
                lambda reply: reply[1]["finished"] == 1)


def compact(account, chance):
    return Step([("ADMIN.COMPACT",)])


def push_secret(account, chance):
    return push_to(account, account.queues[1], [SECRET + chance.randbytes(16)])


def purge_secret(account, chance):
    """Not one that was ever leased, as a purge leaves the copies in a dead-letter queue."""
    for place, block in account.blocks.items():
        if place[0] in account.queues and block.deliveries == 0 \
                and block.records[0].startswith(SECRET):
            account.purge(place)
            return Step([("BLOCK.DELETE", *place, "PURGE")], lambda deleted: deleted == 1)
    return None


# A kind comes up as often as it is listed.
EVERYDAY = (push, push, push, push_with_key, lease, lease, lease, lease, lease, ack, ack,
            ack_records, nack, dead_letter, transact)
