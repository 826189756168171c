"""What the compiler and the linker did to protect the programs that users run."""

import pytest

from harness import BIN, BUILD, SANITIZED


@pytest.mark.skipif(SANITIZED, reason="sanitizers take the place of some of these")
@pytest.mark.parametrize("path", [BIN / "blockqd", BIN / "blockq", BUILD / "libblockq.so"],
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
