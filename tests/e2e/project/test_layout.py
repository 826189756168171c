"""Includes point one way, as docs/architecture.md says."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

from helpers.harness import ROOT

MAY_USE = {
    "common": set(),
    "store": {"common"},
    "client": {"common"},
    "broker": {"common", "store", "client"},
    "tools": {"common", "store", "client"},
}

# These have the store's one struct, which all of its layers share.
SHARED = {Path("store/state.h"), Path("store/store.h")}

# It measures etcd through the broker's own client.
EXEMPT = {Path("tools/bench/etcd")}


def includes(part):
    """Pairs of a source file and a header of this project."""
    for path in (ROOT / part).rglob("*.[ch]"):
        for header in re.findall(r'^#include "(\w+/[^"]+)"', path.read_text(), re.M):
            yield path.relative_to(ROOT), Path(header)


@pytest.mark.parametrize("part", MAY_USE)
def test_a_part_uses_only_those_below_it(part):
    used = {header.parts[0] for source, header in includes(part) if source.parent not in EXEMPT}
    assert used - {part} == MAY_USE[part]


@pytest.mark.parametrize("part", ["store", "client", "broker", "tools"])
def test_no_folders_include_each_other(part):
    uses = defaultdict(set)
    for source, header in includes(part):
        if header.parent != source.parent and header not in SHARED:
            uses[source.parent].add(header.parent)
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) > 5
