"""Writes the samples of today's data format, unless they are there. In tests/e2e, after a build:

    python3 -B -m helpers.formats.make
"""

import shutil
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

from helpers.cluster.brokers import Cluster
from helpers.formats import samples
from helpers.harness import Broker, Programs


def make_single(programs, scratch):
    return samples.make_single(partial(Broker, programs), scratch / "sample")


def make_cluster(programs, scratch):
    (scratch / "cluster").mkdir()
    with closing(Cluster(programs, scratch / "cluster")) as cluster:
        cluster.start_etcd()
        return samples.make_cluster(cluster, scratch / "sample")


def main():
    for kind, make in (("single", make_single), ("cluster", make_cluster)):
        path = samples.released(kind)[-1]
        if path.exists():
            print(f"{path.name} is there already")
            continue
        with tempfile.TemporaryDirectory() as scratch, closing(Programs(Path(scratch))) as programs:
            shutil.copyfile(make(programs, Path(scratch)), path)
        print(f"wrote {path.name}")


if __name__ == "__main__":
    main()
