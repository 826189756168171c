"""What one client's queues must hold. It is a plain value: no broker, no clock and no chance."""

import copy
import hashlib
from collections import Counter
from typing import NamedTuple

TOTALS = ("pushed", "acked", "dead")
DEAD_SUFFIX = ".dead"


class Block(NamedTuple):
    records: tuple  # with None for each that is finished
    state: str = "ready"
    deliveries: int = 0

    def unfinished(self):
        return [index for index, record in enumerate(self.records) if record is not None]

    def __repr__(self):
        content = hashlib.sha256(repr(self.records).encode()).hexdigest()[:8]
        return (f"{self.state} after {self.deliveries} deliveries, with {len(self.unfinished())} "
                f"of {len(self.records)} records ({content})")


class Account:
    """A place is a queue's name and a block's id."""

    def __init__(self, owner):
        self.queues = (f"{owner}/in", f"{owner}/out")
        self.names = (*self.queues, *(name + DEAD_SUFFIX for name in self.queues))
        self.blocks = {}  # by place
        self.totals = Counter()  # by name and one of TOTALS
        self.next_ids = Counter()  # by name
        self.tokens = {}  # by place; a lease whose reply was lost has none
        self.spent_token = None  # the name and token of the last lease that ended
        self.keys = {}  # the place and the records of each keyed push
        self.erased = ()  # records that were purged

    def copy(self):
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def push(self, name, records):
        place = (name, self.next_ids[name])
        self.next_ids[name] += 1
        self.blocks[place] = Block(tuple(records))
        self.totals[name, "pushed"] += len(records)
        return place

    def ready(self, name):
        """The place of the block that a lease must take, or None."""
        return min((place for place, block in self.blocks.items()
                    if place[0] == name and block.state == "ready"), default=None)

    def lease(self, place):
        block = self.blocks[place]
        self.blocks[place] = block._replace(state="leased", deliveries=block.deliveries + 1)

    def give_back(self, place):
        self.blocks[place] = self.blocks[place]._replace(state="ready")
        self._end_lease(place)

    def ack(self, place, indexes):
        self.totals[place[0], "acked"] += len(indexes)
        self._finish(place, indexes)

    def dead_letter(self, place, indexes):
        block = self.blocks[place]
        self.totals[place[0], "dead"] += len(indexes)
        letter = self.push(place[0] + DEAD_SUFFIX, [block.records[index] for index in indexes])
        self.blocks[letter] = self.blocks[letter]._replace(deliveries=block.deliveries)
        self._finish(place, indexes)

    def purge(self, place):
        self.erased += self.blocks.pop(place).records

    def differences(self, blocks, totals):
        """Sentences on how these blocks and totals depart from the account."""
        wrong_blocks = [f"block {place} is {blocks.get(place, 'absent')}, "
                        f"not {self.blocks.get(place, 'absent')}"
                        for place in sorted(blocks | self.blocks)
                        if blocks.get(place) != self.blocks.get(place)]
        return wrong_blocks + [f"total {key} is {totals[key]}, not {self.totals[key]}"
                               for key in sorted(totals) if totals[key] != self.totals[key]]

    def _finish(self, place, indexes):
        block = self.blocks.pop(place)
        block = block._replace(records=tuple(None if index in indexes else record
                                             for index, record in enumerate(block.records)))
        if block.unfinished():
            self.blocks[place] = block
        else:
            self._end_lease(place)

    def _end_lease(self, place):
        self.spent_token = (place[0], self.tokens.pop(place))
