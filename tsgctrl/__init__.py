"""From a tensegrity structure to a verified controller.

The public names are those listed in ``__init__.pyi``. Each is imported on first use, so that
``import tsgctrl`` does not wait for SciPy, Numba or python-control.
"""

import lazy_loader as _lazy

__version__ = "1.0.0"

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
