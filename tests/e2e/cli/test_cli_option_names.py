"""Handlers look options up by name, which the compiler cannot check."""

import re

from helpers.harness import ROOT

CLI = ROOT / "tools/cli"
LOOKUP = r'\boption_(?:find|of|given|text|number)\(\s*[^,()]+,\s*"([^"]*)"'


def test_every_option_that_is_looked_up_is_declared_beside_it():
    """That is in the same file, in a header of shared options, or in its folder's command.c."""
    shared = "".join(path.read_text() for path in CLI.rglob("*.h"))
    lookups = 0
    for path in CLI.rglob("*.c"):
        near = "".join(each.read_text() for each in {path, *path.parent.glob("command.c")})
        used = set(re.findall(LOOKUP, path.read_text()))
        assert used <= set(re.findall(r'\.name = "([\w-]+)"', near + shared)), path
        lookups += len(used)
    assert lookups > 50
