"""The folder in which backends keep compiled code for later processes."""

import os
from pathlib import Path

import platformdirs


def cache_folder(name: str) -> Path | None:
    """Return a subfolder that can be written, or None if there is none or caching is off."""
    named = os.environ.get("PAIRPERM_CACHE", "")
    if named.lower() in ("0", "off"):
        return None
    folder = Path(named or platformdirs.user_cache_dir("pairperm")) / name
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will be run
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
