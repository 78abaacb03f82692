"""A check for authors of noise models."""

import itertools
from pathlib import Path

from ftqlbm.common.errors import InputError
from ftqlbm.common.tables import within
from ftqlbm.noise.exposure import UNSTEADY, ScheduledNoise, expose
from ftqlbm.noise.loading import NoiseSource, load_noise
from ftqlbm.noise.model import GATES, Qubit
from ftqlbm.noise.placement import place
from ftqlbm.noise.schedule import Schedule

# Names as the real circuits have them, so that a model that reads names is put to work.
_BARE = {"f0_0": "population", "f0_1": "population", "f1_0": "population"}
_BARE |= {"charge0_0": "reference", "position_0": "syndrome", "work_0": "work"}


def check_noise_model(
    source: NoiseSource, *, p: float = 1e-3, twirl: bool = False, relative_to: str | Path = "."
) -> list[str]:
    """Put every kind of question to a model, on bare qubits and on a patch of each role.

    Raises `InputError` if a study could not use the model, or could not trust it: if it raises,
    gives an answer that is not a Pauli channel of the right size, or answers differently twice.
    Returns remarks on what is allowed but often unintended.

    >>> check_noise_model("uniform")
    []
    >>> check_noise_model("code-capacity")[0]
    'It leaves reference patches noiseless, so their code will look perfect.'
    """
    family = load_noise(source, twirl=twirl, relative_to=relative_to)
    remarks = []
    with within(f"the noise model {family.name!r}"):
        for role in (None, "population", "reference"):
            model = family(p)
            first, again, anew = (place(m, _sample(role)) for m in (model, model, family(p)))
            if len({table.fingerprint() for table in (first, again, anew)}) > 1:
                raise InputError(UNSTEADY)
            if not len(first) and role:
                remarks.append(
                    f"It leaves {role} patches noiseless, so their code will look perfect."
                )
            elif not len(first):
                remarks.append("It puts no noise on bare qubits.")
            elif (
                not role
                and first.fingerprint() == place(family(p / 2), _sample(role)).fingerprint()
            ):
                remarks.append("Its noise does not change with p.")
        if isinstance(model, ScheduledNoise):
            schedule = _sample(None)
            _, layer, tick = expose(model, schedule).located[:, :3].T
            measured = schedule.layers_with(schedule.select("measure"))[layer]
            if measured.any() and not (tick == layer)[measured].any():
                remarks.append("Its noise follows each measurement, and so never flips a result.")
    return remarks


def _sample(role: str | None) -> Schedule:
    """Every operation on every qubit: of the inner circuit, or of a patch of that role."""
    if role is None:
        qubits = [Qubit(name, its_role) for name, its_role in _BARE.items()]
        markers = {"window": range(4), "decoded": [4]}
        gates = [gate for gate in GATES if gate != "h"]
    else:
        parts = {"d1_1": "data", "d1_3": "data", "c1_2": "check"}
        qubits = [Qubit(f"{role}_{name}", role, part) for name, part in parts.items()]
        markers = {"step": range(2), "round": range(2)}
        gates = ["h", "cx"]
    everyone = range(len(qubits))
    layers = [[("reset", [q]) for q in everyone]]
    layers += [[(marker, [q]) for q in on] for marker, on in markers.items()]
    for gate, first in itertools.product(gates, everyone):
        layers.append([(gate, [(first + i) % len(qubits) for i in range(GATES[gate])])])
    layers += [[("measure", [q])] for q in everyone]
    return Schedule.from_layers(qubits, layers, outputs=everyone)
