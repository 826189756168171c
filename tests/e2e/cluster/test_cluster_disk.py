"""No client can fill the disk of a leader or of a follower."""

import pytest

import disk_filling
from disk_filling import MIB
from harness import LONG
from queues import Queues
from small_disk import SmallDisk

SMALL, LARGE = 80 * MIB, 400 * MIB
DISKS = {"followers": (LARGE, SMALL, SMALL), "all": (SMALL, SMALL, SMALL)}


@pytest.mark.parametrize("small", DISKS if LONG else ["followers"])
def test_every_write_is_refused_or_takes_no_space_in_a_cluster(cluster, programs, tmp_path_factory,
                                                               small):
    for size in DISKS[small]:
        disk = SmallDisk(programs, tmp_path_factory.mktemp("disk"), "tmpfs", size)
        cluster.add("main", data=disk.path / "data")
        cluster.followers()
    queues = Queues(cluster.leader())
    disk_filling.prepare(queues)
    disk_filling.fill(queues)
    disk_filling.try_every_write(queues)
    cluster.wait_identical()

    for follower in cluster.followers():
        follower.restart(kill=True)
    cluster.followers()
    cluster.leader().stop()
    disk_filling.empty(Queues(cluster.leader()), tmp_path_factory.mktemp("out"))
    cluster.wait_identical()
