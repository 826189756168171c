"""How CI chooses its sample of the tests, and how it tells an unexpected skip."""

import sys

import pytest

from helpers.harness import BUILD, ROOT

PYTEST = (sys.executable, "-B", "-m", "pytest", "-q")
LIST_SKIPS = ROOT / "tests/list-skips"

SKIPPING_IN_C = """
#include "tests/helpers/check.h"
static void test_absent(void **state) { skip(); }
int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(test_absent)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
"""


def test_every_test_is_in_one_part(programs):
    def collect(sample):
        env = {"BLOCKQ_BUILD": str(BUILD), "BLOCKQ_SAMPLE": sample}
        output = programs.run(*PYTEST, "--collect-only", "protocol/test_files.py",
                              cwd=ROOT / "tests/e2e", env=env).stdout
        return [line for line in output.splitlines() if "::" in line]

    assert sorted(collect("1/3") + collect("2/3") + collect("3/3")) == sorted(collect(None))


def test_the_commit_chooses_the_part_unless_one_is_named(programs):
    def choose(sample, commit=0, status=0):
        script = f"source prepare.sh; git() {{ echo {commit:08x}f00d; }}; choose_sample {sample}"
        return programs.run("bash", "-c", script, cwd=ROOT / "tools/scripts", status=status).stdout

    assert [choose(3, commit) for commit in range(15, 18)] == ["1/3\n", "2/3\n", "3/3\n"]
    assert choose("2/8") == "2/8\n"
    for wrong in ("0", "0/8", "9/8", "x"):
        assert choose(wrong, status=2) == ""


@pytest.mark.parametrize("reason, status", [("only in the long form: slow", 0), ("no mount", 1)])
def test_a_skip_is_listed_and_an_unexpected_one_fails_the_check(programs, tmp_path, reason, status):
    (tmp_path / "test_a.py").write_text(f"import pytest\ndef test_b(): pytest.skip({reason!r})")
    programs.run(*PYTEST, "--junit-xml", "report", cwd=tmp_path)
    assert programs.run(LIST_SKIPS, tmp_path / "report").stdout == \
        f"Skipped test_a::test_b: {reason}\n"
    programs.run(LIST_SKIPS, "--check", tmp_path / "report", status=status)


def test_a_skip_in_a_c_test_fails_the_check(programs, tmp_path):
    programs.run("cc", "-I", ROOT, "-x", "c", "-", "-lcmocka", input=SKIPPING_IN_C, cwd=tmp_path)
    (tmp_path / "CTestTestfile.cmake").write_text("add_test(test_c ./a.out)")
    programs.run("ctest", "--output-junit", "report", cwd=tmp_path)
    listed = programs.run(LIST_SKIPS, "--check", tmp_path / "report", status=1).stdout
    assert listed.startswith("UNEXPECTED SKIP test_c::test_absent") and listed.count("\n") == 1
