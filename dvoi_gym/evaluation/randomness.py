"""Fix a policy's random draws for a while, and leave every generator as it was."""

import inspect
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from gymnasium import Space

_GLOBAL_GENERATORS = threading.RLock()


def parts_of(policy: Any) -> Iterator[Any]:
    """Its attributes, through containers and other policies, and generators that its code names."""
    waiting, seen = [policy], set()
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, int | float | str | np.ndarray):
            continue
        seen.add(id(part))
        yield part
        attributes = getattr(part, "__dict__", {})
        if isinstance(part, dict | list | tuple):
            waiting += part.values() if isinstance(part, dict) else part
        elif hasattr(type(part), "predict") or "predict" in attributes:
            methods = (getattr(type(part), name, None) for name in ("predict", "decide"))
            waiting += [*methods, *attributes.values()]
        elif inspect.isfunction(part):
            named = [part.__globals__.get(name) for name in part.__code__.co_names]
            with suppress(ValueError):  # an empty cell
                named += [cell.cell_contents for cell in part.__closure__ or ()]
            waiting += filter(is_generator, named)


@contextmanager
def seeded(key: int, policy: Any = None) -> Iterator[None]:
    """Seed the generators of `random`, NumPy and torch, and those among the policy's parts."""
    torch: Any = sys.modules.get("torch")  # a policy that uses it has imported it
    generators = [random, np.random, getattr(torch, "default_generator", None)]
    generators += filter(is_generator, parts_of(policy))
    generators += torch.cuda.default_generators if hasattr(torch, "cuda") else []
    # Generators of one kind would otherwise repeat each other's draws.
    seeds = np.random.SeedSequence(key).generate_state(len(generators)).tolist()
    with _GLOBAL_GENERATORS, ExitStack() as restore:
        for generator, seed in zip(generators, seeds, strict=True):
            _seed(generator, seed, restore)
        yield


def is_generator(part: Any) -> bool:
    torch_generator = getattr(sys.modules.get("torch"), "Generator", None)
    kinds = (Space, np.random.Generator, np.random.RandomState)
    return isinstance(part, kinds) or type(part) in (random.Random, torch_generator)


def _seed(source: Any, seed: int, restore: ExitStack) -> None:
    if isinstance(source, Space):  # DQN explores with `action_space.sample()`
        restore.callback(setattr, source, "_np_random", source._np_random)
        Space.seed(source, seed)
    elif isinstance(source, np.random.Generator):
        bits = source.bit_generator
        restore.callback(setattr, bits, "state", bits.state)
        bits.state = type(bits)(seed).state
    elif source is np.random or isinstance(source, np.random.RandomState):
        restore.callback(source.set_state, source.get_state(legacy=False))
        source.seed(seed)
    elif source is random or isinstance(source, random.Random):
        restore.callback(source.setstate, source.getstate())
        source.seed(seed)
    elif source is not None:  # torch's
        restore.callback(source.set_state, source.get_state())
        source.manual_seed(seed)
