"""The optional dependencies of training."""

from importlib.util import find_spec

from dvoi_gym.support.errors import UserError


def require_train_extra(purpose: str, *modules: str) -> None:
    for module in ("torch", "stable_baselines3", *modules):
        if find_spec(module) is None:
            raise UserError(
                f"{purpose} needs the 'train' extra ({module} is not installed): "
                'pip install "dvoi-gym[train]"'
            )
