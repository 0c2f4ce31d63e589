"""Loading code by name: a user's own, and parts of ours that need heavy libraries."""

import ast
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from iabgym.errors import InputError
from iabgym.plumbing.clock import setting_up


def load_object(name: str) -> Any:
    """Import and return the object called `module:attribute` or `path/to/file.py:attribute`.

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
        with setting_up():
            module = importlib.import_module(module_name)
    except (ImportError, SyntaxError, TypeError) as error:
        raise InputError(f"{source}: cannot be imported: {error}") from None
    found = getattr(module, "__file__", None) or "Python itself"
    if source.endswith(".py") and Path(found).resolve() != Path(source).resolve():
        raise InputError(f"{source}: the name {module_name!r} is taken by {found}; rename the file")
    if not hasattr(module, attribute):
        raise InputError(f"{source}: has no {attribute!r}")
    return getattr(module, attribute)


def installed_folders() -> set[str]:
    """Return the folders that hold Python's own modules and the installed packages."""
    folders = {sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")}
    return folders | {one for one in sys.path if one.endswith(("site-packages", "dist-packages"))}


def forget_modules(packages: Collection[str], kept: Collection[str]) -> None:
    """Make the next import run a user's code anew.

    That code is the `packages` and all others that are not installed, except for the `kept` ones.
    """
    installed = installed_folders()

    def is_users(name: str) -> bool:
        found = getattr(sys.modules[name], "__dict__", {})
        place = found.get("__file__") or next(iter(found.get("__path__", ())), None)
        return place is not None and not any(map(Path(place).is_relative_to, installed))

    outermost = [name for name in list(sys.modules) if "." not in name and name not in kept]
    users = {name for name in outermost if name in packages or is_users(name)}
    for name in [name for name in list(sys.modules) if name.partition(".")[0] in users]:
        del sys.modules[name]


def source_files(thing: object) -> list[Path]:
    """Return the file that defines a user's function or class, and the user's files it imports.

    Code of iabgym, of Python and of other installed packages is left out.
    """
    installed = installed_folders()
    thing = getattr(thing, "func", thing)  # of a functools.partial
    first = getattr(thing, "__module__", "")
    files: dict[str, Path] = {}
    todo = [first]
    while todo:
        name = todo.pop()
        package = name.partition(".")[0]
        if name in files or package == "iabgym" or not (path := _file_of(name)):
            continue
        outer = _file_of(package) or path
        if package == first.partition(".")[0] or not any(map(outer.is_relative_to, installed)):
            files[name] = path
            todo += _imports(path, name if path.stem == "__init__" else name.rpartition(".")[0])
    return sorted(files.values())


def _file_of(module_name: str) -> Path | None:
    """Return a module's `.py` file without importing it, or None if none is found."""
    origin = getattr(sys.modules.get(module_name), "__file__", None)
    if origin is None and "." not in module_name:  # it may be imported only inside a function
        with suppress(ImportError, ValueError):
            origin = getattr(importlib.util.find_spec(module_name), "origin", None)
    return Path(origin) if origin and origin.endswith(".py") else None


def _imports(path: Path, package: str) -> Iterator[str]:
    """Yield every name in the file's import statements that may be a module."""
    with suppress(OSError, SyntaxError, ImportError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def lazy_names(
    package: str, homes: Mapping[str, str], subpackages: Collection[str] = ()
) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package, which imports names on their first use.

    `homes` maps each name to the submodule that defines it. `subpackages` are imported whole.
    """

    def find(name: str) -> Any:
        if name in subpackages:
            return importlib.import_module(f"{package}.{name}")
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return find
