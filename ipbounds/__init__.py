"""Bounds on failure probabilities when the inputs are only partly known."""

import lazy_loader

from ipbounds._version import __version__ as __version__

# A run loads only what it needs. The public names are listed in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
