"""What the kernels of a study are compiled for, and the passes that its methods need."""

from dataclasses import dataclass, replace

from pairperm._backends import Plan
from pairperm._methods.shared.method import Method
from pairperm._resampling.replicates.decisions import (
    Shortcuts,
)
from pairperm._resampling.statistics.observed import Permuted, Recomputed
from pairperm._simulation.description.experiment import Settings, suits_values
from pairperm._simulation.kernels.shapes import Shape


@dataclass(frozen=True)
class Job:
    settings: Settings
    plan: Plan
    shortcuts: Shortcuts
    short_keys: bool
    sizes: tuple[int, int, int] | None  # if every run has the same
    subjects: int = 0  # of each run, where a method reads them
    may_be_binary: bool = True  # false only where a method needs values of 0 and 1

    @classmethod
    def of(cls, settings: Settings, shape: Shape, plan: Plan, shortcuts: Shortcuts) -> "Job":
        """Make a job.

        What no method reads is left out, so that more cells share their compiled code.
        """
        layout, distribution, methods = shape.layout, shape.distribution, settings.resolved()
        return cls(
            replace(settings, seed=0),  # it is in the keys
            plan,
            shortcuts,
            layout.short_keys,
            None if layout.is_random else layout.sizes,
            sum(layout.sizes or ()) * any(method.reads_subjects for method in methods),
            all(suits_values(method, distribution) for method in methods),
        )


def parts_of(method: Method) -> list[Method]:
    return [replace(factor, sizes=method.sizes) for factor in method.factors] or [method]


def second_passes(methods: list[Method]) -> list[list[int]]:
    """Return the places of the methods that may leave runs undecided, grouped by the cause.

    The float32 screen leaves many runs that are quick to redo, and a scheme few that are slow.
    """
    screened = [n for n, one in enumerate(methods) if parts_of(one)[0].returns is Permuted]
    recomputed = [n for n, one in enumerate(methods) if one.returns is Recomputed]
    return [places for places in (screened, recomputed) if places]
