"""Find users' Python objects: in a file, or through an installed package's entry point."""

import contextlib
import hashlib
import importlib.metadata
import re
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ftqlbm.common.errors import InputError, suggest
from ftqlbm.common.files import read_text

MAX_CHARACTERS = 10_000_000


def installed(group: str) -> dict[str, importlib.metadata.EntryPoint]:
    """The entry points of `ftqlbm.<group>`, by name."""
    return {entry.name: entry for entry in importlib.metadata.entry_points(group=f"ftqlbm.{group}")}


def split_reference(reference: str, relative_to: Path) -> tuple[Path, str] | None:
    """The file and the name in "file.py:Name", or None for anything else."""
    if found := re.fullmatch(r"(.+\.py):(.*)", reference, re.I):
        return relative_to / Path(found[1]).expanduser(), found[2].strip()
    if reference.lower().endswith(".py"):
        raise InputError(f'name the class or function too, as in "{reference}:Name".')
    return None


def load_object(path: Path, name: str) -> Any:
    """Run the Python file at `path`, and return what it calls `name`."""
    source = read_text(path, MAX_CHARACTERS)
    digest = hashlib.sha256(source.encode()).hexdigest()[:16]
    module = types.ModuleType(f"_ftqlbm_plugin_{digest}")
    module.__file__ = str(path)
    # Dataclasses need the module registered while it runs. Afterwards it must not be, so that
    # cloudpickle sends its classes by value to workers that do not have the file.
    sys.modules[module.__name__] = module
    sys.path.insert(0, folder := str(path.resolve().parent))
    before = set(sys.modules)
    try:
        with blaming(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
    finally:
        sys.path.remove(folder)
        del sys.modules[module.__name__]
        # Its sibling modules go too, so that the next load sees an edit to one of them.
        for loaded in set(sys.modules) - before:
            if Path(getattr(sys.modules[loaded], "__file__", None) or "").parent == Path(folder):
                del sys.modules[loaded]
    if name not in vars(module):
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(f"{path} defines no {name!r}. {suggest(name, own) if own else ''}".strip())
    return vars(module)[name]


@contextlib.contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn whatever a user's code raises into one message that says where."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
    except (Exception, SystemExit) as error:
        where, trace, package = "", error.__traceback__, str(Path(__file__).parents[1])
        while trace:
            file = trace.tb_frame.f_code.co_filename
            if not file.startswith((package, sys.prefix, sys.base_prefix)):
                where = f" at {file}, line {trace.tb_lineno}"
            trace = trace.tb_next
        raise InputError(
            f"{what} raised {type(error).__name__}{where}: {error}. Fix that code and run again."
        ) from error
