"""One seed from the user, and one derived from it for each purpose."""

import zlib

import numpy as np


def seed_for(seed: int, purpose: str) -> int:
    """A seed of its own for each purpose, so that no step's draws depend on the steps before it."""
    return int(np.random.SeedSequence([seed, zlib.crc32(purpose.encode())]).generate_state(1)[0] >> 1)
