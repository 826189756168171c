"""Fixtures for clusters. In a build without the cluster code, their tests are skipped."""

import contextlib

import pytest

from helpers.cluster.brokers import Cluster
from helpers.cluster.network import Network
from helpers.harness import Programs, built_without


@pytest.fixture(scope="session", autouse=True)
def cluster_code():
    if built_without("BLOCKQ_CLUSTER"):
        pytest.skip("this build has no cluster code")


@pytest.fixture
def network(programs):
    """Ask for it before the cluster, which must stop first."""
    with contextlib.closing(Network(programs)) as network:
        yield network


@pytest.fixture
def bare_cluster(programs, tmp_path_factory):
    """A cluster whose etcd the test starts: bare_cluster.start_etcd(members=3)."""
    with contextlib.closing(Cluster(programs, tmp_path_factory.mktemp("cluster"))) as cluster:
        yield cluster


@pytest.fixture
def cluster(bare_cluster):
    """A cluster with an etcd of one member, and no broker yet."""
    bare_cluster.start_etcd()
    return bare_cluster


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    """The same, for all tests of a file that one process runs. Add brokers in a fixture."""
    with contextlib.closing(Programs(tmp_path_factory.mktemp("programs"))) as programs, \
            contextlib.closing(Cluster(programs, tmp_path_factory.mktemp("cluster"))) as cluster:
        cluster.start_etcd()
        yield cluster
