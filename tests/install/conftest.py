import pytest

from helpers.machine import BUILD, Machine, run

pytest.register_assert_rewrite("helpers.jobs")


@pytest.fixture(scope="module")
def machine(tmp_path_factory):
    machine = Machine(tmp_path_factory.mktemp("machine"))
    try:
        machine.prepare()
        yield machine
    finally:
        machine.close()


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    run("cpack", "-B", folder, cwd=BUILD)
    return sorted(folder.glob("*.deb"))


@pytest.fixture(scope="module")
def installed(machine, packages):
    """The machine, with the packages on it."""
    machine.copy(packages, "/tmp/build")
    machine.as_root("dpkg --install /tmp/build/{blockq-,libblockq}*.deb")
    return machine
