"""Evaluation by users: what they measure, and what one of them found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import SupportsFloat, SupportsIndex


@dataclass(frozen=True)
class UserMeasures:
    """What a task's users measure on their own held-out data. It is the same for all of them.

    Each of the `means` is the total of users' sums divided by the total of their counts, and each
    of the `root_means` the square root of that. A user may read up to `visits` submodels of each
    table, if that is more than it trains. In private mode every user pays for them all.
    """

    means: Sequence[str] | str = ()
    root_means: Sequence[str] | str = ()
    visits: int = 0


@dataclass(frozen=True, repr=False)
class UserSums:
    """What one user measured on so many `samples`: the sum of each measure over them.

    `counts` is for a sum over something else, such as 1 for a measure that each user has once.
    """

    samples: SupportsIndex
    sums: Mapping[str, SupportsFloat]
    counts: Mapping[str, SupportsIndex] = field(default_factory=dict)
