"""Everyday use with random kills, for ten minutes in the long form; and the checker."""

import random
import re
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from helpers.faults import workload
from helpers.faults.checker import Books, Discrepancy
from helpers.faults.soak import Plant
from helpers.harness import LONG, SANITIZED, SEED, wait_until

OPERATIONS = (Plant.abandon_requests, Plant.look, Plant.pause, Plant.redrive,
              Plant.drain_dead_letters, Plant.back_up, Plant.verify, Plant.reload, Plant.compact)
CLIENT_KILLS = (Plant.kill_pool, Plant.kill_producer) * 2
BROKER_KILLS = (Plant.kill_broker,) * 2

# A restart would hide a leak, so one broker lives through the last two stages.
KILLS_S, WARM_UP_S, STEADY_S = (240, 40, 320) if LONG else (0, 0, 0)
TURN_S = 0.3 if LONG else 0

GROWTH_KIB_MAX = 2048

# Otherwise glibc moves LMDB's large, barely used lists into the heap at the first compaction, and
# several MiB become resident bit by bit, which cannot be told from a leak.
STEADY_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": 128 * 1024}

NAME = "client-0/in"


class Usage(NamedTuple):
    memory_kib: int
    descriptors: int


def usage(process):
    folder = Path(f"/proc/{process.pid}")
    memory = re.search(r"RssAnon:\s+(\d+) kB", (folder / "status").read_text())
    return Usage(int(memory[1]), len(list((folder / "fd").iterdir())))


def run_stage(plant, duration_s, events):
    """Whole rounds, each with every event in an order of its own."""
    end = time.monotonic() + duration_s
    while True:
        for event in plant.chance.sample(events, len(events)):
            next_turn = time.monotonic() + TURN_S
            plant.take_turn(event)
            time.sleep(max(0, next_turn - time.monotonic()))
        if time.monotonic() >= end:
            return


def require_flat(name, process, before):
    wait_until(lambda: usage(process).descriptors <= before.descriptors,
               f"the {name} to be back at {before.descriptors} descriptors")
    after = usage(process)
    # A sanitizer holds on to freed memory, and looks for leaks itself.
    assert SANITIZED or after.memory_kib <= before.memory_kib + GROWTH_KIB_MAX, name
    return f"{name}: from {before} to {after}"


def test_a_soak_ends_with_the_books_balanced_and_memory_and_descriptors_flat(
        new_broker, tmp_path, capsys):
    print(f"BLOCKQ_SEED={SEED}")
    broker = new_broker().start(env=STEADY_ALLOCATOR)
    plant = Plant(broker, tmp_path, random.Random(SEED))
    run_stage(plant, KILLS_S, OPERATIONS + CLIENT_KILLS + BROKER_KILLS)

    run_stage(plant, WARM_UP_S, OPERATIONS)
    plant.employ_every_pool()
    plant.come_to_rest()
    watched = {"broker": broker.process, "pool": plant.pools[0]}
    before = {name: usage(process) for name, process in watched.items()}
    run_stage(plant, STEADY_S, OPERATIONS + CLIENT_KILLS)
    plant.come_to_rest()
    figures = [require_flat(name, process, before[name]) for name, process in watched.items()]

    done, dead = plant.close()
    totals = plant.totals()
    assert set(done) | set(dead) == set(plant.fed)
    assert len(set(dead)) == len(dead)
    assert totals["acked"] + len(dead) == len(plant.fed)
    plant.books.judge(broker)

    if LONG:
        assert totals["expired"] > 0, "no kill met any work"
        with capsys.disabled():
            print(f"\nsoak, BLOCKQ_SEED={SEED}: {len(plant.fed)} records, {totals['acked']} acked, "
                  f"{len(dead)} dead, {len(done) - len(set(done))} repeated runs, "
                  f"{totals['expired']} expired leases", dict(plant.counts), *figures, sep="\n")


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
