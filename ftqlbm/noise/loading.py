"""Find a noise model by any of the ways to name one."""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ftqlbm.common.errors import InputError, brief, choose, fold, real
from ftqlbm.common.plugins import blaming, installed, load_object, split_reference
from ftqlbm.common.tables import find_file, presets
from ftqlbm.noise.channel import PauliChannel
from ftqlbm.noise.model import NoiseModel, Operation
from ftqlbm.noise.rules import NoiseFile, parse_noise, read_noise_file

#: A preset, an entry point, "file.toml", "file.py:Name", a noise file's content, or what
#: "file.py:Name" would name: a class or function that is called with p.
NoiseSource = str | Path | Mapping[str, Any] | Callable[[float], Any]

#: Below this a probability's square and cube are no longer safe in floating point.
MIN_P = 1e-30


@dataclass(frozen=True)
class NoiseFamily:
    """A noise model for every p."""

    name: str
    factory: Callable[[float], Any]
    twirl: bool = False
    #: The files that describe it.
    files: tuple[Path, ...] = ()
    #: The table that describes it, if it was written inside the study.
    table: Mapping[str, Any] | None = field(default=None, compare=False)

    def __call__(self, p: float) -> NoiseModel:
        p = error_rate(p)
        if isinstance(self.factory, NoiseFile):
            return self.factory(p)
        with blaming(f"the noise model {self.name!r} (called with p = {p:g})"):
            return as_model(self.factory(p), twirl=self.twirl)

    def to_json(self) -> Any:
        """Its name, or the whole of a table, which no name would give again."""
        return self.name if self.table is None else json.loads(json.dumps(self.table, default=str))


def error_rate(p: object) -> float:
    """`p`, checked."""
    if 0 < (p := real(p, "p", 0, 1)) < MIN_P:
        raise InputError(f"p must be 0 or at least {MIN_P:g}, not {p:g}.")
    return p


def load_noise(
    source: NoiseSource, *, twirl: bool = False, relative_to: str | Path = "."
) -> NoiseFamily:
    """The noise that `source` names, as a function of p. Naming a Python file runs that file.

    >>> from ftqlbm.noise import Operation, Qubit
    >>> measurement = Operation("measure", (Qubit("f0_0", "population"),))
    >>> load_noise("si1000")(1e-3).channel(measurement).terms
    (('X', 0.005),)
    """
    folder = Path(relative_to)
    if isinstance(source, NoiseFamily):
        return source
    if isinstance(source, Mapping):
        file = parse_noise(source, "noise", folder)
        scalars = [f"{key}={value}" for key, value in source.items() if not _is_table(value)]
        scalars += ["modified"] * (0 < len(scalars) < len(source))
        name = file.name or ", ".join(scalars) or "inline"
        return NoiseFamily(name, file, files=file.files, table=source)
    if not isinstance(source, str | Path):
        return _from_python(getattr(source, "__name__", type(source).__name__), source, twirl)
    name = str(source).strip()
    if reference := split_reference(name, folder):
        return _from_python(name, load_object(*reference), twirl, reference[0])
    if fold(name) not in presets("noise_models") and not (folder / name).is_file():
        plugins = installed("noise")
        if not Path(name).suffix or name in plugins:
            name = choose(name, [*presets("noise_models"), *plugins], "noise model")
            with blaming(f"the plug-in {name!r}"):
                factory = plugins[name].load()
            return _from_python(name, factory, twirl)
    path = find_file(name, "noise_models", "noise model", folder)
    file = read_noise_file(path)
    is_preset = fold(name) in presets("noise_models")
    return NoiseFamily(file.name or (path.stem if is_preset else name), file, files=file.files)


def as_model(model: object, *, twirl: bool = False) -> NoiseModel:
    """A `NoiseModel`, from one, from a `cirq.NoiseModel`, or from a function of the operation."""
    if isinstance(model, NoiseModel):
        return model
    if _is_cirq(model):
        from ftqlbm.noise.cirq_model import CirqNoise

        return CirqNoise(model, twirl=twirl)  # type: ignore[arg-type]
    # A Cirq gate is callable too, but not with an operation.
    if callable(model) and not isinstance(model, type) and not hasattr(model, "on"):
        return _FunctionNoise(model)
    raise InputError(
        f"{brief(model)} is not a noise model. Return an ftqlbm.noise.NoiseModel, a "
        "cirq.NoiseModel, or a function from an operation to a PauliChannel."
    )


def _from_python(name: str, factory: Any, twirl: bool, *files: Path) -> NoiseFamily:
    if not callable(factory):
        raise InputError(
            f"the noise {brief(name)} cannot be called with p. Give a class or a function that "
            "takes p and returns the model."
        )
    return NoiseFamily(name, factory, twirl, files)


def _is_table(value: object) -> bool:
    return isinstance(value, Mapping | list | tuple)


def _is_cirq(model: object) -> bool:
    cirq = sys.modules.get("cirq")
    return cirq is not None and isinstance(model, cirq.NoiseModel)


class _FunctionNoise(NoiseModel):
    def __init__(self, function: Callable[[Operation], PauliChannel | None]) -> None:
        self._function = function

    def channel(self, operation: Operation) -> PauliChannel | None:
        return self._function(operation)
