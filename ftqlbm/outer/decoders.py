"""Name, load and compile the decoders of the outer codes."""

import dis
import functools
import hashlib
import importlib.metadata
import pickle
import sys
import sysconfig
import tempfile
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import stim

from ftqlbm.common.errors import InputError, brief, choose
from ftqlbm.common.plugins import blaming, installed, load_object, split_reference
from ftqlbm.noise.faults import FaultTable
from ftqlbm.outer.graph import Graph, error_model
from ftqlbm.outer.memory import Memory
from ftqlbm.outer.symptoms import Bytes, symptoms_of

PLAIN, CORRELATED = BUILT_IN = ("pymatching", "pymatching-correlated")

#: From bit-packed detection events, a row for each shot, to each shot's logical correction.
Predict = Callable[[Bytes], Bytes]


@dataclass(frozen=True)
class Decoder:
    """A decoder before it is compiled for a patch."""

    name: str
    #: Changes whenever the decoder's code or settings do.
    identity: str
    #: A user's `sinter.Decoder`, pickled by value so that workers need none of its files.
    pickled: bytes | None = field(default=None, repr=False, compare=False)

    @property
    def is_plain_matching(self) -> bool:
        return self.pickled is None and self.name == PLAIN

    def compile(self, memory: Memory, table: FaultTable, graph: Graph) -> Predict:
        if self.is_plain_matching:
            return _plain_matching(memory, graph)
        model = error_model(memory, table, graphlike=self.pickled is None)
        if self.pickled is None:
            predict = _correlated_matching(model)
        else:
            predict = _users_decoder(self.name, self.pickled, model)
        # Of a patch's observables, the first is bit 0. Its Pauli is 2 in an X memory.
        shift = memory.observed[0] - 1
        return lambda events: (predict(events) << shift).astype(np.uint8)


def load_decoder(source: object = PLAIN, relative_to: str | Path = ".") -> Decoder:
    """The decoder that `source` names. Naming a Python file runs that file.

    `source` is "pymatching", "pymatching-correlated", a `sinter.Decoder` or its class,
    "file.py:Name", or the name of an `ftqlbm.decoders` entry point.

    >>> load_decoder("PyMatching").name
    'pymatching'
    """
    if isinstance(source, Decoder):
        return source
    if not isinstance(source, str | Path):
        return _from_python(getattr(source, "__name__", type(source).__name__), source)
    name = str(source).strip()
    if reference := split_reference(name, Path(relative_to)):
        return _from_python(name, load_object(*reference))
    plugins = {} if name in BUILT_IN else installed("decoders")
    name = choose(name, [*BUILT_IN, *plugins], "decoder")
    if name in BUILT_IN:
        return Decoder(name, f"{name} {_version('pymatching')}")
    with blaming(f"the plug-in {name!r}"):
        found = plugins[name].load()
    return _from_python(name, found)


def _from_python(name: str, found: Any) -> Decoder:
    import cloudpickle

    def is_decoder(thing: object) -> bool:
        return hasattr(thing, "compile_decoder_for_dem") or hasattr(thing, "decode_via_files")

    with blaming(f"the decoder {name!r}"):
        decoder = found() if isinstance(found, type) and is_decoder(found) else found
        if not is_decoder(decoder):
            raise InputError(
                f"{brief(found)} is not a decoder. Give a sinter.Decoder, or its class, or one "
                f"of: {', '.join(BUILT_IN)}."
            )
        pickled = cloudpickle.dumps(decoder)
        digest = hashlib.sha256("\0".join(_describe(decoder, {})).encode()).hexdigest()
    return Decoder(name, digest, pickled)


def _plain_matching(memory: Memory, graph: Graph) -> Predict:
    import pymatching
    from scipy.sparse import csc_matrix

    symptoms = symptoms_of(memory)
    edges = np.flatnonzero(np.isfinite(graph.weight))
    ends = np.r_[symptoms.low[edges], symptoms.high[edges]]
    incidence = csc_matrix(
        (np.ones(len(ends), np.uint8), (ends, np.tile(np.arange(len(edges)), 2))),
        shape=(symptoms.detectors + 4, len(edges)),
    )
    matching = pymatching.Matching.from_check_matrix(
        incidence[: symptoms.detectors],
        weights=graph.weight[edges],
        faults_matrix=incidence[symptoms.detectors + 1 :: 2],
        merge_strategy="disallow",
        use_virtual_boundary_node=True,
    )
    return lambda events: matching.decode_batch(
        events, bit_packed_shots=True, bit_packed_predictions=True
    )[:, 0]


def _correlated_matching(model: stim.DetectorErrorModel) -> Predict:
    import pymatching

    # The flag is needed both here and when decoding.
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return lambda events: matching.decode_batch(
        events, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=True
    )[:, 0]


def _users_decoder(name: str, pickled: bytes, model: stim.DetectorErrorModel) -> Predict:
    with blaming(f"the decoder {name!r}"):
        decoder = pickle.loads(pickled)
        try:
            compile_for = getattr(decoder, "compile_decoder_for_dem", None)
            decode = compile_for(dem=model).decode_shots_bit_packed if compile_for else None
        except NotImplementedError:  # sinter's sign that a decoder works through files.
            decode = None
    decode = decode or functools.partial(_through_files, decoder, model)

    def predict(events: Bytes) -> Bytes:
        with blaming(f"the decoder {name!r}"):
            answer = decode(bit_packed_detection_event_data=events)
        shape = (len(events), 1)
        if not isinstance(answer, np.ndarray) or (answer.dtype, answer.shape) != (np.uint8, shape):
            is_array = isinstance(answer, np.ndarray)
            got = f"a {answer.dtype} array of shape {answer.shape}" if is_array else brief(answer)
            raise InputError(
                f"the decoder {name!r} returned {got}. Return bit-packed predictions: a uint8 "
                f"array of shape {shape}, with a row for each shot."
            )
        if answer.max(initial=0) >> model.num_observables:
            raise InputError(
                f"the decoder {name!r} set a bit past the {model.num_observables} observable(s) "
                "of this patch. Pack its predictions with bitorder='little'."
            )
        return answer[:, 0]

    if predict(np.zeros((1, -(-model.num_detectors // 8)), np.uint8)).any():
        raise InputError(
            f"the decoder {name!r} corrects a shot that has no detection events. Such shots are "
            "never decoded here, so let it predict no flip for them."
        )
    return predict


def _through_files(
    decoder: Any, model: stim.DetectorErrorModel, *, bit_packed_detection_event_data: Bytes
) -> Bytes:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.to_file(folder / "model.dem")
        bit_packed_detection_event_data.tofile(folder / "events.b8")
        (folder / "scratch").mkdir()
        decoder.decode_via_files(
            num_shots=len(bit_packed_detection_event_data),
            num_dets=model.num_detectors,
            num_obs=model.num_observables,
            dem_path=folder / "model.dem",
            dets_b8_in_path=folder / "events.b8",
            obs_predictions_b8_out_path=folder / "predictions.b8",
            tmp_dir=folder / "scratch",
        )
        return np.fromfile(folder / "predictions.b8", np.uint8)[:, None]


@functools.cache
def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except (importlib.metadata.PackageNotFoundError, ValueError):
        return str(getattr(sys.modules.get(package), "__version__", ""))


def _is_installed(module: str) -> bool:
    """Whether a module is part of Python or of an installed package, and so has a version."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    in_packages = file.startswith((sysconfig.get_path("purelib"), sysconfig.get_path("platlib")))
    is_standard = module.partition(".")[0] in sys.stdlib_module_names
    return module != "__main__" and (in_packages or is_standard)


def _describe(thing: Any, seen: dict[int, object]) -> Iterator[str]:
    """The code and settings that `thing` depends on, the same in every process.

    Its pickle will not do: that names an importable class without its code, and gives any other
    class a random number.
    """
    if thing is None or isinstance(thing, str | bytes | int | float | complex):
        yield repr(thing)
        return
    if isinstance(thing, set | frozenset):
        yield from sorted("\0".join(_describe(item, dict(seen))) for item in thing)
        return
    if not isinstance(thing, tuple):
        if id(thing) in seen:
            yield f"again {list(seen).index(id(thing))}"
            return
        seen[id(thing)] = thing
    parts: Any
    is_module = isinstance(thing, types.ModuleType)
    module = str(thing.__name__ if is_module else getattr(thing, "__module__", ""))
    is_named = is_module or isinstance(thing, type | types.FunctionType | types.BuiltinFunctionType)
    if is_named and _is_installed(module):
        parts = [module, thing.__name__, _version(module.partition(".")[0])]
    elif is_module or isinstance(thing, type):
        own = [(k, v) for k, v in vars(thing).items() if k not in _BOOKKEEPING]
        parts = [getattr(thing, "__bases__", ()), *own]
    elif isinstance(thing, types.FunctionType):
        used = [(name, thing.__globals__.get(name)) for name in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        parts = [thing.__code__, thing.__defaults__, thing.__kwdefaults__, *cells, *used]
    elif isinstance(thing, types.CodeType):
        parts = [thing.co_code, thing.co_consts, thing.co_names]
    elif isinstance(thing, staticmethod | classmethod):
        parts = [thing.__func__]
    elif isinstance(thing, property):
        parts = [thing.fget]
    elif isinstance(thing, functools.cached_property):
        parts = [thing.func]
    elif hasattr(thing, "__wrapped__"):  # A cached or compiled function.
        parts = [thing.__wrapped__]
    elif isinstance(thing, Mapping):
        parts = list(thing.items())
    elif isinstance(thing, list | tuple):
        parts = thing
    else:
        try:
            reduced = thing.__reduce_ex__(4)
        except TypeError:
            reduced = (type(thing),)
        parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    yield f"{type(thing).__name__} of {len(parts)}"
    for part in parts:
        yield from _describe(part, seen)


_READS_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
# Python's own records, which say where code was loaded from or what has touched it since.
_BOOKKEEPING = frozenset(
    f"__{name}__"
    for name in (
        *("builtins", "cached", "dataclass_fields", "dict", "file", "firstlineno", "loader"),
        *("module", "path", "slotnames", "spec", "weakref"),
    )
) | {"_abc_impl"}


def _names(code: types.CodeType) -> Iterator[str]:
    """The globals that `code` reads."""
    yield from (i.argval for i in dis.get_instructions(code) if i.opname in _READS_GLOBAL)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
