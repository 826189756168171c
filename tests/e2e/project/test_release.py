"""The release, built from the git history, against today's broker and library."""

import fcntl
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from helpers.harness import BLOCKQ, BLOCKQD, BUILD, ROOT, long_only, not_sanitized

pytestmark = [
    long_only("it builds the release"),
    not_sanitized("the release is built without the sanitizers"),
]

RELEASE = "b39ac2a"
SOURCE = BUILD / f"release-{RELEASE}"
BUILT = SOURCE / "build"

LONG_STEP_S = 1800

# The release's own tests of its command line. Today's broker takes the place of its own in them.
COMMAND_LINE_TESTS = [
    "test_cli_blocks.py", "test_cli_documents.py", "test_cli_drain.py", "test_cli_files.py",
    "test_cli_push.py", "test_cli_queues.py", "test_cli_tokens.py", "test_cli_zones.py",
    "test_work_commands.py",
]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, timeout=LONG_STEP_S, **options)
    assert result.returncode == 0, (result.stdout + result.stderr).decode(errors="replace")
    return result.stdout


@pytest.fixture(scope="module", autouse=True)
def release():
    """It stays in the build folder. Test processes take turns, so that one of them builds it."""
    SOURCE.mkdir(exist_ok=True)
    with (SOURCE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not BUILT.exists():
            run("tar", "-x", "-C", SOURCE, input=run("git", "-C", ROOT, "archive", RELEASE))
        run("cmake", "-S", SOURCE, "-B", BUILT, "-G", "Ninja", "-DBLOCKQ_CLUSTER=OFF")
        run("cmake", "--build", BUILT, "--target", "blockq", "blockq_shared")


def link_with_todays_library(program):
    """The release's objects, which were compiled against its header."""
    link = run("ninja", "-C", BUILT, "-t", "commands", "blockq").decode().splitlines()[-1]
    link, outputs = re.subn(r"-o bin/blockq\b", f"-o {shlex.quote(str(program))}", link)
    library = shlex.join([str(BUILD / "libblockq.so"), f"-Wl,-rpath,{BUILD}"])
    link, libraries = re.subn(r"\blibblockq\.a\b", library, link)
    assert outputs == 1 and libraries > 0
    run("sh", "-c", link, cwd=BUILT)


@pytest.mark.parametrize("library", ["its own", "today's"])
def test_its_command_line_passes_its_tests(programs, tmp_path, library):
    mixed = tmp_path / "build"
    (mixed / "bin").mkdir(parents=True)
    for path in [*BUILD.glob("lib*.so"), BUILD / "CMakeCache.txt"]:
        (mixed / path.name).symlink_to(path)
    (mixed / "bin/blockqd").symlink_to(BLOCKQD)
    if library == "today's":
        link_with_todays_library(mixed / "bin/blockq")
    else:
        shutil.copy(BUILT / "bin/blockq", mixed / "bin")

    result = programs.run(sys.executable, "-B", "-m", "pytest", "-q", "--tb=short", "--basetemp",
                          tmp_path / "tests", *COMMAND_LINE_TESTS, cwd=SOURCE / "tests/e2e",
                          env={"BLOCKQ_BUILD": mixed}, status=None, timeout=LONG_STEP_S)
    assert result.returncode == 0, result.stdout + result.stderr


def test_its_backup_of_todays_broker_can_be_restored(queues, programs, new_broker, tmp_path):
    queues.push("jobs", "first", "second")
    programs.run(BUILT / "bin/blockq", "backup", tmp_path / "backup",
                 env={"BLOCKQ_CONFIG": queues.broker.config})

    programs.run(BLOCKQ, "restore", tmp_path / "backup", "--data", tmp_path / "data")
    restored = new_broker(tmp_path / "data").start().connect(protocol=3)
    assert restored.call("QUEUE.LEASE", "jobs")[0]["records"] == [b"first", b"second"]


def test_its_examples_run_on_todays_library_with_no_new_build(queues, programs, tmp_path):
    env = {"BLOCKQ_CONFIG": queues.broker.config, "LD_LIBRARY_PATH": BUILD, "LD_BIND_NOW": 1}
    for name in ("producer", "worker"):
        run("cc", "-I", SOURCE / "client", SOURCE / f"examples/c/{name}.c", "-L", BUILT, "-lblockq",
            "-o", tmp_path / name)
        assert f"=> {BUILD}/libblockq.so.1" in programs.run("ldd", tmp_path / name, env=env).stdout

    present, missing = tmp_path / "present", tmp_path / "missing"
    present.write_text("a\nb\nc\n")
    for output in ("2 new, 0 already there\n", "0 new, 2 already there\n"):
        assert programs.run(tmp_path / "producer", "jobs", "batch", env=env,
                            input=f"{present}\n{missing}\n").stdout == output

    worker = programs.spawn(tmp_path / "worker", "jobs", env=env)
    queues.wait_for_stats("jobs", records=0)
    assert worker.output() == f"3 {present}\n"
    assert queues.contents("jobs.dead") == [[bytes(missing)]]


def test_todays_header_and_library_have_all_of_its_header(tmp_path):
    """A prototype that has changed conflicts with the release's, which is repeated here."""
    header = re.sub(r"/\*.*?\*/", "", (SOURCE / "client/blockq.h").read_text(), flags=re.S)
    values = re.findall(r"^ +(BLOCKQ_\w+) = (\d+)", header, re.M)
    functions = re.findall(r"^(?!typedef)(\w[\w *]*?\b(blockq_\w+)\([^;]*;)", header, re.M)
    assert len(values) > 70 and len(functions) > 100

    (tmp_path / "check.c").write_text("\n".join([
        "#include <blockq.h>",
        *(f'_Static_assert({name} == {value}, "{name}");' for name, value in values),
        *(f"{prototype}\nvoid (*use_{name})(void) = (void (*)(void)){name};"
          for prototype, name in functions),
        "int main(void) { return 0; }"]))
    run("cc", "-I", ROOT / "client", tmp_path / "check.c", BUILD / "libblockq.so", "-o",
        tmp_path / "check")
