import importlib.metadata
import pickle
import subprocess
import sys

import numpy as np
import pymatching
import pytest
import sinter
from patch_twin import alike, counts_of, on, patch_of

from ftqlbm.common.errors import InputError
from ftqlbm.outer import decoders
from ftqlbm.outer.codes import Code
from ftqlbm.outer.decoders import load_decoder
from ftqlbm.outer.graph import error_model

SURFACE = Code.of("surface", 3)
SOURCE = """
import dataclasses

import pymatching
import sinter

from matching_options import OPTIONS

NAMES = {"a", "b", "c"}


def matching_of(dem):
    assert "a" in NAMES
    return pymatching.Matching(dem)


@dataclasses.dataclass
class Compiled(sinter.CompiledDecoder):
    matching: pymatching.Matching

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.matching.decode_batch(bit_packed_detection_event_data, **OPTIONS)


class Mine(sinter.Decoder):
    def compile_decoder_for_dem(self, *, dem):
        return Compiled(matching_of(dem))
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "matching_options.py").write_text(
        "OPTIONS = dict(bit_packed_shots=True, bit_packed_predictions=True)"
    )
    return tmp_path


class Answering(sinter.Decoder):
    def __init__(self, answer):
        self.answer = answer

    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        return self.answer(len(bit_packed_detection_event_data))


class ThroughFiles(sinter.Decoder):
    def decode_via_files(self, **arguments):
        sinter.BUILT_IN_DECODERS["pymatching"].decode_via_files(**arguments)


def counts_with(decoder, basis=None, shots=20_000):
    return counts_of(
        patch_of(SURFACE, "uniform", 0.004, rounds=3, decoder=decoder, basis=basis), shots
    )


@pytest.mark.parametrize("basis", [None, "X", "Z"])
@pytest.mark.parametrize("decoder", [sinter.BUILT_IN_DECODERS["pymatching"], ThroughFiles])
def test_sinters_matching_decodes_the_same_faults_alike(decoder, basis):
    # The faults are the same, so only ties between equally likely corrections can differ.
    assert counts_with(decoder, basis) == pytest.approx(counts_with("pymatching", basis), rel=0.05)


def test_correlated_matching_beats_plain_and_agrees_with_stims_error_model():
    def patch(decoder):
        code = Code.of("surface", 5)
        return patch_of(code, "uniform", 0.004, rounds=5, basis="Z", decoder=decoder)

    shots, circuit = 40_000, patch("pymatching").circuit()
    matching = pymatching.Matching.from_detector_error_model(
        circuit.detector_error_model(decompose_errors=True), enable_correlations=True
    )
    events, flips = circuit.compile_detector_sampler(seed=1).sample(
        shots, separate_observables=True
    )
    theirs = (matching.decode_batch(events, enable_correlations=True) != flips).sum()
    plain, correlated = (counts_of(patch(name), shots)[1] for name in decoders.BUILT_IN)
    assert alike(correlated, theirs)
    assert correlated < plain
    assert not alike(correlated, plain)


@pytest.mark.parametrize(
    "code", [SURFACE, Code.of("surface", 2), Code.of("repetition", 3)], ids=str
)
def test_a_users_decoder_is_told_every_error_that_stim_finds(code):
    def chances(model):
        found = {}
        for error in model.flattened():
            if error.type == "error":
                key = frozenset()
                for target in error.targets_copy():
                    key ^= frozenset() if target.is_separator() else {str(target)}
                found[key] = found.get(key, 0) + error.args_copy()[0]
        return found

    patch = patch_of(code, "si1000", 1e-7, rounds=5)
    ours = error_model(patch.memory, patch.table, graphlike=False)
    theirs = patch.circuit().detector_error_model()
    assert chances(ours) == pytest.approx(chances(theirs), rel=1e-4)
    assert ours.get_detector_coordinates() == theirs.get_detector_coordinates()


def test_a_decoder_from_a_file_reaches_a_process_without_that_file(folder):
    decoder = load_decoder("mine.py:Mine", folder)
    patch = patch_of(SURFACE, "uniform", 0.004, rounds=3, decoder=decoder)
    (folder / "patch.pickle").write_bytes(pickle.dumps(patch))
    (folder / "mine.py").rename(folder / "moved.py")
    script = f"""
import pathlib, pickle, numpy as np
from ftqlbm.noise.drawing import draw
from ftqlbm.outer.decoders import load_decoder
folder = pathlib.Path({str(folder)!r})
patch = pickle.loads((folder / "patch.pickle").read_bytes())
print(len(patch.decode(draw(patch.table, 2000, np.random.default_rng(1)))[0]))
print(load_decoder("moved.py:Mine", folder).identity)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.split() == [str(counts_of(patch, 2000)[1:].sum()), decoder.identity]


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("mine.py", "Matching(dem)", "Matching(dem.rounded(3))"),
        ("mine.py", '"c"', '"d"'),
        ("matching_options.py", "dict(", "dict(return_weights=False, "),
    ],
)
def test_an_edit_to_anything_that_a_decoder_uses_changes_its_identity(folder, file, old, new):
    before = load_decoder("mine.py:Mine", folder).identity
    assert load_decoder("mine.py:Mine", folder).identity == before
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    assert load_decoder("mine.py:Mine", folder).identity != before


def test_settings_are_part_of_a_decoders_identity():
    settings = [
        np.zeros(5000),
        np.r_[np.zeros(2500), 1, np.zeros(2499)],
        1,
        lambda n: 1,
        lambda n: 2,
    ]
    assert len({load_decoder(Answering(value)).identity for value in settings}) == 5


def test_an_entry_point_is_found_by_name(monkeypatch):
    entry = importlib.metadata.EntryPoint(
        "nothing", "sinter._decoding._decoding_vacuous:VacuousDecoder", "ftqlbm.decoders"
    )
    monkeypatch.setattr(decoders, "installed", lambda group: {"nothing": entry})
    patch = patch_of(Code.of("repetition", 3), on("round", X="p"), 0.1, rounds=1, decoder="nothing")
    assert alike(counts_of(patch, 20_000)[1], 2000)
    assert patch.tolerates == (0, 0)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda n: 1 / 0, r"raised ZeroDivisionError at .*, line \d+"),
        (lambda n: None, "returned None"),
        (lambda n: np.zeros(n, np.uint8), r"returned a uint8 array of shape \(1,\)"),
        (lambda n: np.zeros((1, 1), np.uint8), r"array of shape \(1, 1\)\. Return"),
        (lambda n: np.zeros((n, 2), bool), "returned a bool array"),
        (lambda n: np.full((n, 1), 128, np.uint8), "bitorder='little'"),
        (lambda n: np.ones((n, 1), np.uint8), "no detection events"),
    ],
)
def test_a_broken_decoder_gets_one_clear_message(answer, message):
    with pytest.raises(InputError, match=f"^the decoder 'Answering'.*{message}"):
        counts_with(Answering(answer), shots=100)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("pymaching", "Did you mean 'pymatching'"),
        ("mine.py", "name the class"),
        ("mine.py:Mien", "Did you mean 'Mine'"),
        ("mine.py:NAMES", "is not a decoder"),
        ("absent.py:Mine", "absent.py"),
        (3, "is not a decoder"),
        (Answering, "missing 1 required"),
    ],
)
def test_a_wrong_source_is_refused(folder, source, message):
    with pytest.raises(InputError, match=message):
        load_decoder(source, folder)
