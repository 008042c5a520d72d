"""fvsmp: a finite-volume solver for semi-Markov reliability models.

The public names are listed in `__init__.pyi`, for type checkers and for Python alike. Each is imported at
its first use, so that the command is ready for Ctrl-C at once.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("plots")  # it is there as `fvsmp.plots`, but `import *` need not wait for matplotlib
