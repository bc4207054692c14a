"""Compare two means when some pairs are incomplete.

Only the names in __init__.pyi are public. Each loads its libraries when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
