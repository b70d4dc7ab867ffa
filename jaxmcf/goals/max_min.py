"""Max-min fairness: the ratios `sent / weight` are as large as can be in lexicographic order, least first.

The objective is the least of them. No one LP has that optimum, so only progressive filling takes this goal.
"""

from dataclasses import dataclass
from typing import ClassVar

from jaxmcf.goals.cost import Goal


@dataclass(frozen=True)
class MaxMin(Goal):
    """The empty flow is feasible."""

    is_linear: ClassVar[bool] = False
    is_scalable: ClassVar[bool] = True
