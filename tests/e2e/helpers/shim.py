"""Control over a broker's clocks and syncs, through the preloaded tests/shim/shim.c."""

import contextlib
import mmap
import time

from helpers.harness import DAY_MS, preload, shared_numbers, wait_until

WALL, UPTIME, SYNC_MODE, SYNCS_BEGUN, FATAL_SYNC, MOVES_CERTIFICATES, HOLDS = range(7)
SYNC_NORMAL, SYNC_HOLD, SYNC_FAIL_ONCE, SYNC_HOLD_TABLES = range(4)


class Shim:
    def __init__(self, broker=None, folder=None):
        """For that broker's next start, or for any program that is given `env`."""
        path = (folder or broker.data.parent) / "shim"
        self.controls = shared_numbers(path, mmap.PAGESIZE)
        self.env = preload("shim") | {"BLOCKQ_SHIM": path}
        self.broker = broker
        if broker is not None:
            broker.env = self.env

    def freeze(self):
        """From now on the clocks move only when they are told to."""
        self.controls[WALL] = time.time_ns() // 1000
        self.controls[UPTIME] = 100 * DAY_MS * 1000
        return self

    def advance(self, ms):
        self.controls[WALL] += ms * 1000
        self.controls[UPTIME] += ms * 1000

    def step_wall(self, ms):
        self.controls[WALL] += ms * 1000

    def set_date(self, days_from_now):
        """Stops the wall clock on a whole second, also for the dates of certificates."""
        self.controls[WALL] = (int(time.time()) * 1000 + round(days_from_now * DAY_MS)) * 1000
        self.controls[MOVES_CERTIFICATES] = 1
        return self

    def reboot(self):
        """An uptime that went back is how a broker tells a reboot that left the same boot id."""
        self.controls[UPTIME] -= DAY_MS * 1000

    def set_syncs(self, mode):
        self.controls[SYNC_MODE] = mode

    @contextlib.contextmanager
    def holding_next_sync(self):
        """Leaves the block once the sync that it causes has begun. set_syncs() lets that go on."""
        self.set_syncs(SYNC_HOLD)
        begun = self.syncs_begun
        yield
        wait_until(lambda: self.syncs_begun > begun, "the sync to begin")

    def hold_checkpoint(self):
        """Returns once one is held up in its sync. set_syncs() lets that go on."""
        holds = self.controls[HOLDS]
        self.set_syncs(SYNC_HOLD_TABLES)
        wait_until(lambda: self.controls[HOLDS] > holds, "a checkpoint to begin")

    def kill_at_sync(self, count):
        """The broker kills itself as it comes to the count-th sync from now."""
        self.controls[FATAL_SYNC] = self.syncs_begun + count

    @property
    def syncs_begun(self):
        return self.controls[SYNCS_BEGUN]
