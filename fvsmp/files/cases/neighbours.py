"""The modules that a Python case imports from its own folder. They are that case's, and no other's."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

_IMPORTING = threading.RLock()
"""`sys.path` and `sys.modules` belong to the whole process, so cases take turns."""
_PACKAGE = __name__.partition(".")[0]


class Neighbours:
    """Two folders may each hold a `plantdata.py`, but `sys.modules` has room for one.

    A case's modules are withdrawn when the next case runs, and no sooner: until then its functions may
    still be pickled, or import from them.
    """

    _installed: "Neighbours | None" = None

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[str, ModuleType] = {}
        self._before: set[str] | None = None
        """The modules that there were when the case began to run, for as long as it runs."""

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Let the code inside import from the folder, as a script there could."""
        with _IMPORTING:
            outer = Neighbours._installed
            self._install()
            self._before = set(sys.modules)
            sys.path.insert(0, str(self._folder))
            try:
                yield
            finally:
                self._claim()
                self._before = None
                if str(self._folder) in sys.path:
                    sys.path.remove(str(self._folder))
                if outer and outer._before is not None:  # one case loaded another
                    outer._install()

    def _install(self) -> None:
        previous = Neighbours._installed
        if previous is not None:
            previous._withdraw()
        for name, module in self._modules.items():
            sys.modules.setdefault(name, module)
        Neighbours._installed = self

    def _withdraw(self) -> None:
        self._claim()
        for name, module in self._modules.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]

    def _claim(self) -> None:
        """Keep those of the newly imported modules that were found through the folder."""
        if self._before is None:
            return
        new = sys.modules.keys() - self._before
        own = {name for name in new if name != _PACKAGE and self._holds(name)}
        own |= self._modules.keys()
        for name in new:
            if name.partition(".")[0] in own:
                self._modules[name] = sys.modules[name]

    def _holds(self, name: str) -> bool:
        """Whether the module lies in the folder itself. An environment below it has other people's."""
        spec = getattr(sys.modules[name], "__spec__", None)
        if spec is None or "." in name:
            return False
        places = spec.submodule_search_locations or [spec.origin or ""]
        return any(Path(place).parent == self._folder for place in places)
