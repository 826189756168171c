"""LMDB 1.0 has another file format, and is refused wherever it could come in."""

from harness import ROOT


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
    assert not broker.try_start(env={
        "LD_PRELOAD": tmp_path / "version.so",
        "ASAN_OPTIONS": programs.env["ASAN_OPTIONS"] + ":verify_asan_link_order=0"})
    assert "blockq needs LMDB 0.9, and runs with LMDB 1.0.0" in broker.log()
