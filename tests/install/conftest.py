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
def package(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    run("cpack", "-B", folder, cwd=BUILD)
    path, = folder.glob("*.deb")
    return path


@pytest.fixture(scope="module")
def installed(machine, package):
    """The machine, with the package on it."""
    machine.write("/tmp/blockq.deb", package.read_bytes())
    machine.as_root("dpkg --install /tmp/blockq.deb")
    return machine
