"""Fix a policy's random draws for a while, and leave every generator as it was."""

import random
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
from gymnasium import Space

from dvoi_gym.evaluation.policy import Policy, parts_of

Seeder = Callable[[int], object]

_GLOBAL_GENERATORS = threading.RLock()


@contextmanager
def borrowed_generators(policy: Policy | None) -> Iterator[Callable[[int], None]]:
    """Yields a function that seeds the global generators, and those that the policy holds."""
    with _GLOBAL_GENERATORS, ExitStack() as restore:
        generators = [random, np.random, *_torch_generators(), *parts_of(policy)]
        seeders = [seeder for each in generators if (seeder := _borrow(each, restore))]

        def seed(key: int) -> None:
            # Generators of one kind would otherwise repeat each other's draws.
            words = np.random.SeedSequence(key).generate_state(len(seeders))
            for seeder, word in zip(seeders, words.tolist(), strict=True):
                seeder(word)

        yield seed


def _borrow(source: Any, restore: ExitStack) -> Seeder | None:
    """How to seed it, if it is a generator. `restore` will put its state back."""
    seeder: Seeder
    if isinstance(source, Space):  # DQN explores with `action_space.sample()`
        restore.callback(setattr, source, "_np_random", source._np_random)
        seeder = partial(Space.seed, source)
    elif isinstance(source, np.random.Generator):
        bits = source.bit_generator
        restore.callback(setattr, bits, "state", bits.state)
        seeder = partial(_seed_bits, bits)
    elif source is np.random or isinstance(source, np.random.RandomState):
        restore.callback(source.set_state, source.get_state(legacy=False))
        seeder = source.seed
    elif source is random or type(source) is random.Random:
        restore.callback(source.setstate, source.getstate())
        seeder = source.seed
    elif type(source) is getattr(sys.modules.get("torch"), "Generator", None):
        restore.callback(source.set_state, source.get_state())
        seeder = source.manual_seed
    else:
        return None
    return seeder


def _seed_bits(bits: Any, seed: int) -> None:
    bits.state = type(bits)(seed).state


def _torch_generators() -> list[Any]:
    """A policy that uses torch has imported it."""
    torch: Any = sys.modules.get("torch")
    if not hasattr(torch, "default_generator"):
        return []
    return [torch.default_generator, *torch.cuda.default_generators]
