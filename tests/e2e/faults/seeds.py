"""The seed of the tests that go by chance. BLOCKQ_SEED sets another."""

import os

SEED = int(os.environ.get("BLOCKQ_SEED", "1"))
