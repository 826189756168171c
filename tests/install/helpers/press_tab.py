"""Types each line of the input and a tab into an interactive shell, and prints what it became."""

import os
import pty
import re
import sys

SHELLS = {
    "bash": (["bash", "--norc"], "source /usr/share/bash-completion/bash_completion"),
    "zsh": (["zsh", "--no-rcs"], "autoload compinit; compinit -D -u; bindkey -e"),
}
START_OF_LINE = "\x01"

# The shell shows this prompt only once its line editor has the terminal.
PROMPT = "PS1='(ready''?)'"
SHOW = "show() { echo \"<<$*\"'>>'; }"


def type_line(terminal, line):
    os.write(terminal, line.encode() + b"\n")
    seen = ""
    while not (found := re.search(r"<<([^<$]*)>>.*\(ready\?\)", seen, re.DOTALL)):
        seen += os.read(terminal, 4096).decode()
    return found[1]


def main():
    command, setup = SHELLS[sys.argv[1]]
    pid, terminal = pty.fork()
    if pid == 0:
        os.execvpe(command[0], command, os.environ | {"TERM": "vt100"})

    type_line(terminal, f"{setup}; {PROMPT}; {SHOW}; show")
    for line in sys.stdin.read().splitlines():
        print(type_line(terminal, f"{line}\t{START_OF_LINE}show "))
    os.close(terminal)


main()
