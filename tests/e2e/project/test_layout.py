"""Dependencies point one way, as docs/architecture.md says."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

from helpers.harness import ROOT

# A file belongs to the part with the longest path that holds it.
MAY_USE = {
    "common": set(),
    "store": {"common"},
    "client": {"common"},
    "broker": {"common", "store", "client"},
    "tools": {"common", "store", "client"},
    "tools/bench/etcd": {"common", "broker", "tools"},
}
PUBLIC_HEADER = Path("client/blockq.h")


def part_of(path):
    return max((part for part in MAY_USE if path.is_relative_to(part)), key=len)


def sources(part, pattern="*.[ch]"):
    """Pairs of a path and its text."""
    paths = (path.relative_to(ROOT) for path in (ROOT / part).rglob(pattern))
    return [(path, (ROOT / path).read_text()) for path in paths if part_of(path) == part]


def includes(part):
    """Pairs of a source file and a header of this project."""
    for path, text in sources(part):
        for header in re.findall(r'^#include "(\w+/[^"]+)"', text, re.M):
            yield path, Path(header)


@pytest.mark.parametrize("part", MAY_USE)
def test_a_part_uses_only_those_below_it(part):
    assert {part_of(header) for _, header in includes(part)} - {part} == MAY_USE[part]


@pytest.mark.parametrize("part", ["store", "client", "broker", "tools"])
def test_no_folders_include_each_other(part):
    uses = defaultdict(set)
    for source, header in includes(part):
        if header.parent != source.parent:
            uses[source.parent].add(header.parent)
    assert len(list(graphlib.TopologicalSorter(uses).static_order())) > 5


@pytest.mark.parametrize("part", ["store", "client", "broker", "tools"])
def test_a_function_is_defined_in_the_folder_that_declares_it(part):
    """Otherwise a folder could call into one above it without including it."""
    function = r"^(?!static|typedef)[a-z][^\n(=]*?(\w+)\([^;{}]*\)"
    declared = {name: path.parent for path, text in sources(part, "*.h") if path != PUBLIC_HEADER
                for name in re.findall(function + r"[^;{}]*;", text, re.M)}
    defined = [(name, path) for path, text in sources(part, "*.c")
               for name in re.findall(function + r"\n\{", text, re.M) if name in declared]
    assert len(defined) > 50
    assert [(name, path) for name, path in defined if declared[name] != path.parent] == []


def test_the_model_sees_only_the_engine_of_the_store():
    used = {header.parts[1] for source, header in includes("store")
            if source.is_relative_to("store/model") and header.parts[0] == "store"}
    assert used == {"engine", "model"}


def test_one_file_knows_the_http_parser():
    names = r"http_parser|\bHPE_|\benum http_(method|status|errno)\b|\bHTTP_STATUS_"
    assert len([path for path, text in sources("broker") if re.search(names, text)]) == 1


def test_handlers_and_routes_neither_write_nor_read_resp():
    """dispatch.c makes the RESP reply. tokens.c handles no reply: its value in etcd is in RESP."""
    codec = r"\bresp_(write|read|item)|\bRESP_ENCODER\b"
    users = {str(path) for path, text in sources("broker")
             if path.parts[1] in ("commands", "http", "cluster") and re.search(codec, text)}
    assert users == {"broker/commands/dispatch.c", "broker/cluster/tokens.c"}
