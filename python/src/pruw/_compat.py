"""Runs that version 0.1.1 began, which go on by its rules.

It trained other tensors of some models, and called fewer of a task's methods. Changing that in the
middle of a run would make its checkpoints unreadable. So a run that depends on a later rule says so
in its description, and a stored run that does not say so keeps the earlier ones.
"""

from collections.abc import Mapping

_FACT = "python_rules"


class Rules:
    def __init__(self, earlier: Mapping[str, str] | None, warnings: list[str]) -> None:
        """`earlier` describes the stored run, or the coordinator's, that this one goes with."""
        self._keeps_earlier = earlier is not None and _FACT not in earlier
        self._warnings = warnings
        #: They belong in the run's description.
        self.facts: dict[str, str] = {}

    def allow(self, deed: str) -> bool:
        """Whether pruw may do this `deed`. Ask only where it would make a difference."""
        if self._keeps_earlier:
            self._warnings.append(f"this run began without {deed}, and goes on as it began")
            return False
        self.facts[_FACT] = "2"
        return True
