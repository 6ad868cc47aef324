"""Creditgate's statistics, usable with no server: arrays and frames in, frozen named results out.

Names load on first use, so that a serving process does not pay for scikit-learn or polars.
`__init__.pyi` lists them, for this module and for type checkers alike.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
