"""An experiment's settings as a folder keeps them, and as a table is made from them."""

from typing import Any

from pairperm._random.streams import STREAM_VERSION
from pairperm._simulation.description.experiment import Renamed, Settings, has_interval
from pairperm._user_code.functions import UserFunction


def code_of(function: Any) -> dict[str, Any] | None:
    """Return how a folder records a user's function, or None for anything else."""
    return {"text": function.source, "probe": None} if isinstance(function, UserFunction) else None


def describe_settings(settings: Settings) -> dict[str, Any]:
    """Return all that shapes the counts as plain values.

    With them, a folder opens without users' code.
    """
    methods = [
        {
            "name": method.name,
            "resampled": bool(method.resampling),
            "interval": has_interval(method),
            "code": code_of(getattr(entry, "function", None)),
            **({"is": [entry.base, entry.weight]} if isinstance(entry, Renamed) else {}),
        }
        for entry, method in zip(settings.methods, settings.resolved(), strict=True)
    ]
    keys = (
        "seed",
        "n_resamples",
        "block_size",
        "alternative",
        "weight",
        "pvalue_rule",
        "intervals",
        "dtype",
    )
    # Only where they are used, as in the folders of the earlier formats.
    used = (key for key in ("estimates", "reference", "size_adjusted") if getattr(settings, key))
    return {key: getattr(settings, key) for key in (*keys, *used)} | {
        "alpha": list(settings.alphas),
        "methods": methods,
        "stream_version": STREAM_VERSION,
    }
