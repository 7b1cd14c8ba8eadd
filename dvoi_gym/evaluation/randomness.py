"""Fix a policy's random draws for a while, and leave every generator as it was."""

import inspect
import pickle
import random
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any

import numpy as np
from gymnasium import Env, Space

from dvoi_gym.scenario import Scenario
from dvoi_gym.simulator.observation import ObservationLayout

UNCHANGING = (Scenario, ObservationLayout, Env, ModuleType, type)
_GLOBAL_GENERATORS = threading.RLock()
_PLAIN_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def parts_of(policy: Any) -> Iterator[Any]:
    """All that it holds, at any depth, and the generators that its functions name."""
    waiting, seen = [policy], set()
    while waiting:
        part = waiting.pop()
        if id(part) in seen or isinstance(part, int | float | str | np.ndarray):
            continue
        seen.add(id(part))
        yield part
        if isinstance(part, dict | list | tuple):
            waiting += part.values() if isinstance(part, dict) else part
        elif not (isinstance(part, UNCHANGING) or is_generator(part)):
            classes = type(part).__mro__[:-1] if hasattr(type(part), "predict") else ()
            for holder in (*classes, part):
                waiting += getattr(holder, "__dict__", {}).values()
        if inspect.isfunction(part):
            named = [part.__globals__.get(name) for name in part.__code__.co_names]
            with suppress(ValueError):  # an empty cell
                named += [cell.cell_contents for cell in part.__closure__ or ()]
            waiting += filter(is_generator, named)


@contextmanager
def seeded(key: int, own: Sequence[Any] = (), wait: bool = True) -> Iterator[None]:
    """Seed a policy's own generators, and those of `random`, NumPy and torch.

    While another thread has those three, a caller that does not `wait` leaves them alone.
    """
    torch: Any = sys.modules.get("torch")  # a policy that uses it has imported it
    with ExitStack() as restore:
        generators = [None, None, None, *own]
        if _GLOBAL_GENERATORS.acquire(blocking=wait):
            restore.callback(_GLOBAL_GENERATORS.release)
            generators[:3] = random, np.random, getattr(torch, "default_generator", None)
            generators += torch.cuda.default_generators if hasattr(torch, "cuda") else []
        # Each gets a seed of its own, but twins stay twins: radios may agree through them.
        states = [pickle.dumps(g) if type(g) in _PLAIN_GENERATORS else id(g) for g in generators]
        seeds = np.random.SeedSequence(key).generate_state(len(states)).tolist()
        for generator, state in zip(generators, states, strict=True):
            _seed(generator, seeds[states.index(state)], restore)
        yield


def is_generator(part: Any) -> bool:
    torch_generator = getattr(sys.modules.get("torch"), "Generator", None)
    return isinstance(part, Space) or type(part) in (*_PLAIN_GENERATORS, torch_generator)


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
