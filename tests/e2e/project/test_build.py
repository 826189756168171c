"""The build's hardening, the symbols that libblockq exports, and the refusal of LMDB 1.0."""

import pytest

from helpers.harness import BLOCKQ, BLOCKQD, BUILD, ROOT, not_sanitized

LIBRARY = BUILD / "libblockq.so.1"
LIST = ROOT / "packaging" / "libblockq.symbols"


@not_sanitized("it takes the place of some of these")
@pytest.mark.parametrize("path", [BLOCKQD, BLOCKQ, BUILD / "libblockq.so"],
                         ids=lambda path: path.name)
def test_a_release_build_is_hardened(programs, path):
    elf = programs.run("readelf", "--wide", "--file-header", "--program-headers", "--dynamic",
                       "--dyn-syms", path).stdout
    stack, = (line.split() for line in elf.splitlines() if "GNU_STACK" in line)

    assert "DYN (" in elf, "it is not position-independent"
    assert "GNU_RELRO" in elf and "BIND_NOW" in elf
    assert stack[-2] == "RW"
    assert "__stack_chk_fail" in elf
    assert "snprintf_chk" in elf, "it is not fortified"


def test_the_library_exports_just_what_is_listed(programs):
    listed = set(LIST.read_text().split())
    exported = set(programs.run("nm", "--dynamic", "--defined-only", "--just-symbols",
                                LIBRARY).stdout.split())

    assert listed - exported == set(), "programs that use these would no longer start"
    assert {name for name in exported if not name.startswith("blockq_")} == set()
    assert exported - listed == set(), f"add these to {LIST}; they are then there for good"


def test_the_soname_stays(programs):
    assert "soname: [libblockq.so.1]" in programs.run("readelf", "--dynamic", LIBRARY).stdout


def test_cmake_refuses_it(programs, tmp_path):
    (tmp_path / "lmdb.pc").write_text("Name: lmdb\nDescription: LMDB\nVersion: 1.0.0\n")
    result = programs.run("cmake", "-S", ROOT, "-B", tmp_path / "build",
                          env={"PKG_CONFIG_PATH": tmp_path}, status=1)
    assert "blockq needs LMDB 0.9" in result.stderr


def test_the_compiler_refuses_its_header(programs, tmp_path):
    (tmp_path / "lmdb.h").write_text(
        "#include_next <lmdb.h>\n#undef MDB_VERSION_MAJOR\n#define MDB_VERSION_MAJOR 1\n")
    result = programs.run("cc", "-E", "-D_GNU_SOURCE", "-I", tmp_path, "-I", ROOT,
                          ROOT / "store/engine/database.c", status=1)
    assert "blockq needs LMDB 0.9" in result.stderr


def test_the_broker_refuses_its_shared_library(broker, programs, tmp_path):
    programs.run("cc", "-shared", "-fPIC", "-x", "c", "-", "-o", tmp_path / "version.so", input="""
        char *mdb_version(int *major, int *minor, int *patch)
        {
            *major = 1, *minor = 0, *patch = 0;
            return "LMDB 1.0.0";
        }""")
    broker.stop()
    assert not broker.try_start(env={"LD_PRELOAD": tmp_path / "version.so"})
    assert "blockq needs LMDB 0.9, and runs with LMDB 1.0.0" in broker.log()
