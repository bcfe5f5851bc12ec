import random

import pytest

from . import files, targets

SEEDS = targets.SEEDS | files.SEEDS


@pytest.mark.parametrize("target", SEEDS, ids=lambda target: target.__name__)
def test_the_seeds_and_some_mutations(target):
    chance = random.Random(1)
    for seed in SEEDS[target]:
        target(seed)
        for _ in range(20):
            mutant = bytearray(seed)
            mutant[chance.randrange(len(seed))] = chance.randrange(256)
            target(bytes(mutant))
