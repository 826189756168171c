"""Runs the shell blocks of each page, in their order and in one shell, as a reader would.

Every command must succeed, unless its line ends in `# exits with N`. A block with `#>` lines must
print just those on standard output, where `…` stands for any part of a line. helpers/manual.py has
what a page takes for granted, and the blocks that cannot run here.
"""

import re
from pathlib import Path

import pytest

from helpers.harness import BIN, BUILD, ROOT, SANITIZED
from helpers.manual import (NOT_RUN, PAGES, PAGE_SETUPS, PRELUDE, PageSetup, anchors_of, blocks_of,
                            find, links_of, shell_blocks_of)
from helpers.wire import DEADLINE_S

NAMESPACES = ("unshare", "--map-root-user", "--mount", "--net", "--pid", "--fork", "--kill-child",
              "--mount-proc")
MACHINE = Path(__file__).with_name("manual_machine.sh")
ORDINARY_USER = 1000
COVERED_BY_MOUNTS = ("/mnt", "/var/lib")

# What a command finds in the top folder of a checkout.
CHECKOUT = {"build": BUILD} | {name: ROOT / name for name in ("client", "etc", "examples", "tools")}

# The other languages of a fenced block. None can hide commands from this test.
NOT_SHELL = {"", "c", "cmake", "ini", "js", "json", "python", "text", "yaml"}


def by_block(page, entries):
    return {find(page, words): value for words, value in entries.items()}


def blocks_to_run(page):
    left_out = by_block(page, NOT_RUN.get(page, {}))
    return [block for block in shell_blocks_of(page) if block not in left_out]


def as_typed(text):
    """A reader expects the failures that the page names, and lets a broker start."""
    text = re.sub(r"^(\S.*?) +# exits with (\d+)\b.*$",
                  r"status=0; \1 || status=$?; test $status = \2", text, flags=re.M)
    return re.sub(r"^(blockqd\b[^#\n]*&)( +#.*)?$", r"\1 wait_for_broker", text, flags=re.M)


def write_script(page, setup, folder):
    """Each block is a file named for its place, so that bash's own messages say where it is."""
    before, after = by_block(page, setup.before), by_block(page, setup.after)
    runners = by_block(page, setup.runners)
    lines = [PRELUDE, setup.start]
    for block in blocks_to_run(page):
        source = folder / f"line-{block.line}"
        source.write_text(as_typed(block.text))
        lines += [before.get(block, ""), f"place={block}",
                  f"{runners.get(block, 'source')} '{source}' > '{source}.out'",
                  f"place='the setup after {block}'", after.get(block, "")]
    script = folder / "script"
    script.write_text("\n".join([*lines, f"touch '{folder}/finished'", ""]))
    return script


def assert_output(block, output):
    shown = re.findall(r"^#>(?: |$)(.*)", block.text, re.M)
    pattern = "".join(re.escape(line).replace("…", ".*") + "\r?\n" for line in shown)
    assert not shown or re.fullmatch(pattern, output), f"{block} printed:\n{output}"


@pytest.fixture
def machine(programs, tmp_path):
    """Runs a script on a machine of its own, in a home that looks like a built checkout."""
    if any(path.is_relative_to(top) for path in (ROOT, BUILD, tmp_path)
           for top in COVERED_BY_MOUNTS):
        pytest.skip(f"the test's own mounts would hide its files in {COVERED_BY_MOUNTS}")
    programs.skip_unless_possible(*NAMESPACES)

    for name, target in CHECKOUT.items():
        (programs.home / name).symlink_to(target)
    env = {name: None for name in programs.env if name.lower().endswith("_proxy")}
    env |= {"PATH": f"{BIN}:{programs.env['PATH']}", "LC_ALL": "C.UTF-8"}
    return lambda *arguments: programs.run(*NAMESPACES, MACHINE, *arguments, cwd=tmp_path, env=env,
                                           timeout=3 * DEADLINE_S)


@pytest.mark.parametrize("page", [page for page in PAGES if shell_blocks_of(page)])
def test_the_commands_of_a_page_work(page, machine, tmp_path):
    setup = PAGE_SETUPS.get(page, PageSetup())
    if SANITIZED and setup.links_the_library:
        pytest.skip("not under a sanitizer: the page's command line does not link one")

    machine(0 if setup.as_root else ORDINARY_USER, write_script(page, setup, tmp_path))
    assert (tmp_path / "finished").exists(), "a block ended the shell"
    for block in blocks_to_run(page):
        assert_output(block, (tmp_path / f"line-{block.line}.out").read_text())


def test_no_block_escapes_by_its_language():
    for block in (block for page in PAGES for block in blocks_of(page) if block.language != "sh"):
        assert block.language in NOT_SHELL, f"{block}: write ```sh for commands"
        assert not re.search(r"^(\$ |blockqd? )", block.text, re.M), f"{block} holds a command"


def test_the_setups_and_exclusions_are_about_blocks_and_tests_that_exist():
    assert {*PAGE_SETUPS, *NOT_RUN} <= {page for page in PAGES if shell_blocks_of(page)}
    for page, reasons in NOT_RUN.items():
        for reason in by_block(page, reasons).values():
            for name in re.findall(r"tests/[\w/.]*\w", reason):
                assert (ROOT / name).exists(), f"{page}: {reason}"


def is_broken(path, link):
    name, _, anchor = link.partition("#")
    target = path.parent / name if name else path
    return not target.exists() or (anchor != "" and anchor not in anchors_of(target))


@pytest.mark.parametrize("page", PAGES)
def test_every_link_within_the_project_has_its_file_and_heading(page):
    links = [link for link in links_of(ROOT / page) if not link.startswith("https://")]
    assert [link for link in links if is_broken(ROOT / page, link)] == []


def test_the_table_in_the_readme_has_every_page():
    table = (ROOT / "README.md").read_text().partition("\n## Manual\n")[2]
    assert [page for page in PAGES if f"]({page})" not in table] == ["README.md"]
