"""Handlers look options up by name, which the compiler cannot check."""

import re

from helpers.harness import ROOT


def test_every_option_that_is_looked_up_is_declared():
    source = "".join(path.read_text() for path in (ROOT / "tools/cli").rglob("*.[ch]"))
    declared = set(re.findall(r'\.name = "([\w-]+)"', source))
    lookup = r'\boption_(?:find|of|given|text|number)\(\s*[^,()]+,\s*"([^"]*)"'
    used = set(re.findall(lookup, source))
    assert len(used) > 50
    assert used - declared == set()
