"""Forwards to `dvoi_studies.policies`."""

from dvoi_studies.policies import find_policy

__all__ = ["find_policy"]
