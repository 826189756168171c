"""Control over a broker's clocks and syncs, through the preloaded tests/shim/shim.c."""

import mmap
import time

from helpers.harness import BUILD

WALL, UPTIME, SYNC_MODE, SYNCS_BEGUN, FATAL_SYNC, MOVES_CERTIFICATES = range(6)
SYNC_NORMAL, SYNC_HOLD, SYNC_FAIL_ONCE = range(3)

DAY_MS = 24 * 60 * 60 * 1000


class Shim:
    def __init__(self, broker):
        self.broker = broker
        path = broker.data.parent / "shim"
        path.write_bytes(bytes(mmap.PAGESIZE))
        with path.open("r+b") as file:
            self.controls = memoryview(mmap.mmap(file.fileno(), 0)).cast("Q")
        broker.env = {
            "BLOCKQ_SHIM": path,
            "LD_PRELOAD": BUILD / "libshim.so",
            "ASAN_OPTIONS": broker.programs.env["ASAN_OPTIONS"] + ":verify_asan_link_order=0",
        }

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

    def kill_at_sync(self, count):
        """The broker kills itself as it comes to the count-th sync from now."""
        self.controls[FATAL_SYNC] = self.syncs_begun + count

    @property
    def syncs_begun(self):
        return self.controls[SYNCS_BEGUN]
