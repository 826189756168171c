"""What a user does with any installation. `setup` is the shell lines that make it usable."""

import re

from helpers.machine import ROOT

# It ends with the script. Its port is free even if the service runs.
BROKER = """
mkfifo log
blockqd --listen 127.0.0.1:0 2>log &
trap 'kill $!; wait; rm log' EXIT
exec 3<log
grep -q 'is ready on' <&3
"""

CMAKE_PROJECT = """
cmake_minimum_required(VERSION 3.18)
project(greet C)
find_package(blockq 1 REQUIRED)
add_executable(greet ../greet.c)
target_link_libraries(greet PRIVATE blockq::blockq)
"""

CXX_PROGRAM = """
#include <blockq.h>
#include <cstdio>
int main() { std::puts(blockq_version()); }
"""

WAYS_TO_BUILD = {
    "shared": "cc greet.c $(pkg-config --cflags --libs blockq) -o greet",
    "static": "cc -static greet.c $(pkg-config --static --cflags --libs blockq) -o greet",
    "cmake": f"""mkdir -p project && echo '{CMAKE_PROJECT}' >project/CMakeLists.txt
                 cmake -S project -B project/build && cmake --build project/build
                 cp project/build/greet .""",
}


def documented(heading, block=0):
    """A block of shell commands under a heading of docs/install.md."""
    section = (ROOT / "docs/install.md").read_text().split(f"# {heading}\n")[1]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)[block]


def push_and_work(machine, setup=""):
    machine.as_user(setup + BROKER + """
        seq 50 | blockq push numbers
        blockq work numbers -j 4 --until-empty -- sh -c 'echo $(($1 * $1))' sh {} >squares""")
    assert sorted(map(int, machine.as_user("cat squares").split())) == [n * n for n in range(1, 51)]


def build_and_run_the_example(machine, way, setup=""):
    example = re.search(r"```c\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.DOTALL)[1]
    machine.as_user("rm -f greet; cat >greet.c", input=example.encode())
    machine.as_user(setup + WAYS_TO_BUILD[way])
    assert machine.as_user(setup + BROKER + "./greet Ada Grace") == "Hello, Ada\nHello, Grace\n"
    assert ("[libblockq.so.1]" in machine.as_user("readelf -d greet")) == (way != "static")


def compare_versions(machine, setup=""):
    version = re.search(r"blockq VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1]
    output = machine.as_user(setup + """
        c++ -Wall -Wpedantic -Werror -x c++ - $(pkg-config --cflags --libs blockq) -o version
        ./version; pkg-config --modversion blockq; blockq --version; blockqd --version""",
                             input=CXX_PROGRAM.encode())
    assert output.splitlines() == [version, version, f"blockq {version}", f"blockqd {version}"]
