"""Release 1.0's one package, upgraded to today's.

release/ is what `dpkg-deb --control` takes from that package. The short form packs today's programs
with it, and the long form builds the release from the git history.
"""

import itertools
import re
import shutil

import pytest

from helpers import jobs
from helpers.machine import BUILD_DEADLINE_S, LONG, ROOT, run
from helpers.service import BLOCKQ, CONFIG, records, state

RELEASE = "b39ac2a"
CONTROL = ROOT / "tests/install/release"
PARTS = {"blockq-server", "blockq-cli", "libblockq1", "libblockq-dev"}

# The manual's pages and examples come and go, and these two files are named for a version and a
# build type.
MAY_GO = r"/doc/blockq/(docs|examples)/|/libblockq\.so\.1\.0\.0|/blockq-config-relwithdebinfo"

WAYS = {
    "files": "apt-get install --yes /tmp/build/*.deb",
    "upgrade": "apt-get update; apt upgrade --yes",
    "full-upgrade": "apt-get update; apt full-upgrade --yes",
}

# What an operator did to the service, and its states after that and after an upgrade.
SERVICES = {
    "as installed": ("true", ("enabled", "active")),
    "off": ("systemctl disable --now blockqd", ("disabled", "inactive")),
    "started by hand": ("systemctl disable blockqd", ("disabled", "active")),
}


def files_in(control):
    return ["/" + path for path in re.findall(r"  (.*)", (control / "md5sums").read_text())]


def build_the_release(folder):
    run("git", "-c", "safe.directory=*", "archive", "--output", folder / "tar", RELEASE, cwd=ROOT)
    run("sh", "-ec", """
        tar -xf tar; cmake -B build -G Ninja; cmake --build build
        cd build; cpack; cd ..; mv build/*.deb release.deb; dpkg-deb --control release.deb""",
        cwd=folder, timeout=BUILD_DEADLINE_S)
    assert files_in(folder / "DEBIAN") == files_in(CONTROL)
    run("diff", "--exclude", "control", "--exclude", "md5sums", folder / "DEBIAN", CONTROL)


def imitate_the_release(folder, packages):
    tree = folder / "tree"
    for package in packages:
        run("dpkg-deb", "--extract", package, tree)
    shutil.copytree(CONTROL, tree / "DEBIAN")
    run("sed", "-i", "/^Depends/d; /^Architecture/s/ .*/ all/", tree / "DEBIAN/control")
    run("chmod", "-R", "go=u-w", tree / "DEBIAN")
    run("dpkg-deb", "-Znone", "--build", tree, folder / "release.deb")


@pytest.fixture(scope="module")
def with_repository(machine, packages, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    if LONG:
        build_the_release(folder)
    else:
        imitate_the_release(folder, packages)
    machine.copy([folder / "release.deb"], "/tmp/release")
    machine.copy(packages, "/tmp/build")
    machine.as_root("cd /tmp/build; dpkg-scanpackages . >Packages")
    machine.write("/etc/apt/sources.list", b"deb [trusted=yes] file:/tmp/build ./\n")
    return machine


@pytest.fixture
def released(with_repository):
    """The release runs, with edited settings and three records."""
    machine = with_repository
    machine.as_root(f"""
        dpkg --purge blockq {' '.join(PARTS)}; rm -rf /var/lib/blockq /var/lib/apt/lists/*
        systemctl reset-failed
        dpkg --install /tmp/release/release.deb; apt-mark manual blockq
        sed -i 's/^listen = .*/listen = 127.0.0.1:7500/' {CONFIG}; cp {CONFIG} /tmp/edited
        systemctl restart blockqd
        seq 3 | {BLOCKQ} push kept""")
    return machine


def states(machine):
    return state(machine, "UnitFileState"), state(machine, "ActiveState")


def package_state(machine, name):
    return machine.as_root("dpkg-query -Wf '${db:Status-Status}' " + name)


def assert_settings_and_data_are_kept(machine):
    machine.as_root(f"cmp {CONFIG} /tmp/edited; systemctl start blockqd")
    assert machine.as_root("ls /etc/blockq") == "blockqd.conf\n"
    assert "127.0.0.1:7500" in machine.as_root("cat /var/lib/blockq/client.conf")
    assert records(machine, "kept") == 3


def test_the_settings_file_is_the_releases_or_dpkg_would_ask_about_it(packages, tmp_path):
    for package in packages:
        run("dpkg-deb", "--extract", package, tmp_path)
    assert run("md5sum", CONFIG[1:], cwd=tmp_path) in (CONTROL / "md5sums").read_text()


@pytest.mark.parametrize("way, service", (itertools.product if LONG else zip)(WAYS, SERVICES))
def test_an_upgrade_keeps_all_and_so_does_a_purge_of_the_old_name(released, way, service):
    change, expected = SERVICES[service]
    released.as_root(change)
    released.as_root(WAYS[way])
    assert states(released) == expected
    if expected[1] == "active":
        released.as_root(f"test /usr/bin/blockqd -ef /proc/{state(released, 'MainPID')}/exe")

    pid = state(released, "MainPID")
    assert package_state(released, "blockq") == "installed"
    released.as_root("dpkg --purge blockq")
    assert PARTS <= set(released.as_root("apt-mark showmanual").split()), "autoremove takes some"
    assert (states(released), state(released, "MainPID")) == (expected, pid)
    kept = [path for path in files_in(CONTROL) if not re.search(MAY_GO, path)]
    released.as_root('ls "$@"', *kept)
    assert_settings_and_data_are_kept(released)
    jobs.build_and_run_the_example(released, "shared")


def test_the_broker_alone_replaces_the_old_name_whose_purge_then_takes_nothing(released):
    released.as_root("apt-get install --yes /tmp/build/blockq-{server,cli}_*.deb")
    assert package_state(released, "blockq") == "config-files"
    released.as_root("dpkg --purge blockq")
    assert states(released) == ("enabled", "active")
    assert_settings_and_data_are_kept(released)


def test_after_a_return_to_the_release_a_purge_of_the_new_name_takes_nothing(released):
    released.as_root(WAYS["files"] + "; systemctl reset-failed")
    released.as_root("apt-get install --yes --allow-downgrades /tmp/release/release.deb")
    assert package_state(released, "blockq-server") == "config-files"
    released.as_root(f"dpkg --purge blockq-server; cmp {CONFIG} /tmp/edited")
    assert state(released, "UnitFileState") == "enabled"
