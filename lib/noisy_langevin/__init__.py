"""Recover a Langevin process from a series with strong measurement noise.

The convention is Itô's: dx = D1 dt + sqrt(2 D2) dW, and y = x + σζ is what is measured.

This package builds on the thin library, `langevin_paper`. Start reading at reconstruction/; the
README has a map of the folders. __init__.pyi lists the names, which are loaded on first use.
"""

import lazy_loader

from . import _old_paths  # noqa: F401

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
