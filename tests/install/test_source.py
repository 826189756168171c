"""An ordinary user clones the last commit, builds it with clang, and installs it at home."""

import pytest

from helpers import jobs
from helpers.machine import BUILD_DEADLINE_S, HOME, ROOT, run

PREFIX = f"{HOME}/.local"
SETUP = f"""
export PATH={PREFIX}/bin:$PATH PKG_CONFIG_PATH={PREFIX}/lib/pkgconfig LD_LIBRARY_PATH={PREFIX}/lib
"""

# Such a build needs neither the tests' library nor the cluster's.
UNNEEDED = "/usr/lib/*/pkgconfig/{cmocka,libnghttp2,libprotobuf-c}.pc /usr/bin/protoc-c"


@pytest.fixture(scope="module")
def built(machine, tmp_path_factory):
    archive = tmp_path_factory.mktemp("source") / "source.tar"
    run("git", "-c", "safe.directory=*", "archive", "--output", archive, "HEAD", cwd=ROOT)
    machine.as_root(f"rm -f {UNNEEDED}")
    machine.as_user("""
        mkdir origin; cd origin; tar -x
        git init; git add --all --force; git -c user.name=test -c user.email=test commit -m all""",
                    input=archive.read_bytes())
    machine.as_user(f"""
        git clone file://{HOME}/origin blockq; cd blockq
        CC=clang cmake -B build -G Ninja -DBLOCKQ_CLUSTER=OFF -DBLOCKQ_SEARCH=OFF \
            -DBLOCKQ_WERROR=ON -DCMAKE_BUILD_TYPE=Debug -DCMAKE_C_FLAGS_DEBUG=-O0
        cmake --build build --parallel $(nproc)
        {jobs.documented("From source")}
        cd; mv blockq moved""", timeout=BUILD_DEADLINE_S)
    return machine


def test_the_main_job(built):
    assert "clang" in built.as_user(f"readelf --string-dump .comment {PREFIX}/bin/blockqd")
    jobs.push_and_work(built, SETUP)


@pytest.mark.parametrize("way", jobs.WAYS_TO_BUILD)
def test_a_c_program_builds_against_it(built, way):
    jobs.build_and_run_the_example(built, way, SETUP)


def test_all_parts_name_one_release_and_the_header_serves_cxx(built):
    jobs.compare_versions(built, SETUP)


def test_the_unit_follows_the_prefix(built):
    assert f"ExecStart={PREFIX}/bin/blockqd --config {PREFIX}/etc/blockq/blockqd.conf\n" \
        in built.as_user(f"cat {PREFIX}/lib/systemd/system/blockqd.service")


def test_the_settings_outlast_a_second_installation_and_the_removal(built):
    config = f"{PREFIX}/etc/blockq/blockqd.conf"
    built.as_user(f"""
        cp -a moved blockq; cd blockq
        if grep -F {config} build/install_manifest.txt; then exit 1; fi
        echo '# mine' >>{config}
        cmake --install build --prefix {PREFIX}
        xargs -d '\\n' rm <build/install_manifest.txt
        cd; rm -r blockq""")
    assert built.as_user(f"find {PREFIX} ! -type d ! -path '*/state/*'") == f"{config}\n"
    assert "# mine" in built.as_user(f"cat {config}")


def test_root_installs_it_as_a_service(built):
    built.as_user("cp -a moved blockq; cd blockq\n" + jobs.documented("From source", block=1))
    built.as_root("/usr/local/bin/blockq --config /var/lib/blockq/client.conf ls --retry-for 0")
    jobs.build_and_run_the_example(built, "shared", "PATH=/usr/local/bin:$PATH\n")


def test_the_manual_names_the_packages_that_a_build_needs():
    script = 'source tools/scripts/prepare.sh; echo "${BUILD_PACKAGES[@]}"'
    needed = run("bash", "-c", script, cwd=ROOT)
    assert set(needed.split()) - set(jobs.documented("Installing").split()) == {"ninja-build"}
