"""Loading a user's own code, named on a command line or in a config."""

import importlib
import importlib.util
import sys
from pathlib import Path
from typing import Any

from iabgym.errors import InputError


def load_object(name: str) -> Any:
    """The object called `module:attribute` or `path/to/file.py:attribute`.

    A module is looked for among installed packages, then in the working folder.
    """
    source, _, attribute = name.rpartition(":")
    if not source or not attribute:
        raise InputError(f"expected module:name or file.py:name, not {name!r}")
    folder, module_name = Path.cwd(), source
    if source.endswith(".py"):
        if not Path(source).is_file():
            raise InputError(f"{source}: cannot be read: No such file")
        folder, module_name = Path(source).resolve().parent, Path(source).stem
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    if module_name not in sys.modules:
        importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except (ImportError, SyntaxError, TypeError) as error:
        raise InputError(f"{source}: cannot be imported: {error}") from None
    found = getattr(module, "__file__", None) or "Python itself"
    if source.endswith(".py") and Path(found).resolve() != Path(source).resolve():
        raise InputError(f"{source}: the name {module_name!r} is taken by {found}; rename the file")
    if not hasattr(module, attribute):
        raise InputError(f"{source}: has no {attribute!r}")
    return getattr(module, attribute)
