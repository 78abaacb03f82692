import math

import cirq
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm import InputError
from ftqlbm.common.formula import Formula
from ftqlbm.noise import PauliChannel
from ftqlbm.noise.channel import compose, repeat, vector
from ftqlbm.noise.cirq_channels import pauli_channel

a, b, c, d = cirq.LineQubit.range(4)
thirds = st.floats(0, 1 / 3)


def as_cirq(probabilities):
    _, x, z, y = probabilities
    return cirq.kraus_to_superoperator(cirq.kraus(cirq.asymmetric_depolarize(x, y, z)))


@given(thirds, thirds, thirds, st.integers(0, 40))
def test_repeating_a_channel_is_the_power_of_its_superoperator(x, y, z, times):
    once = vector(PauliChannel({"X": x, "Y": y, "Z": z}))
    expected = np.linalg.matrix_power(as_cirq(once), times)
    np.testing.assert_allclose(as_cirq(repeat(once, times) * (1 - 1e-15)), expected, atol=1e-12)


def test_tiny_rates_keep_their_digits_beside_large_ones():
    merged = repeat(vector(PauliChannel({"X": 1e-25, "Z": 1e-3})), 10**6)
    assert merged[1] + merged[3] == pytest.approx(1e-19, rel=1e-9)


def test_certain_flips_cancel_in_pairs():
    flip = vector(PauliChannel({"X": 1}))
    assert compose(flip, flip).tolist() == [1, 0, 0, 0]
    assert repeat(flip, 10**9 + 1).tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("qubits", [1, 2, 3])
def test_biased_noise_has_its_rate_and_its_bias(qubits):
    channel = PauliChannel.biased(0.01, bias=100, qubits=qubits)
    phase = sum(q for pauli, q in channel.terms if set(pauli) <= set("IZ"))
    assert channel.total == pytest.approx(0.01)
    assert phase / (channel.total - phase) == pytest.approx(100)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"X": 0.6, "Z": 0.6}, "sum to 1.2"),
        ({"X": -0.1}, "probability of X"),
        ({"X": math.nan}, "probability of X"),
        ({"X": 0.1, "ZZ": 0.1}, "'ZZ' is not a Pauli"),
        ({"XXXX": 0.1}, "one to three"),
        ({"H": 0.1}, "'H' is not a Pauli"),
        ({}, "mapping"),
    ],
)
def test_impossible_channels_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        PauliChannel(terms)


@pytest.mark.parametrize(
    ("operation", "terms"),
    [
        (cirq.bit_flip(1e-15)(a), {"X": 1e-15}),
        (cirq.phase_damp(0.19)(a), {"Z": 0.05}),
        (cirq.asymmetric_depolarize(0.1, 0.2, 0.3)(a), {"X": 0.1, "Y": 0.2, "Z": 0.3}),
        (cirq.asymmetric_depolarize(error_probabilities={"XZ": 0.1})(a, b), {"XZ": 0.1}),
        (cirq.Y.with_probability(0.25)(a), {"Y": 0.25}),
        (cirq.depolarize(0.063, 3)(a, b, c), dict(PauliChannel.depolarizing(0.063, 3).terms)),
    ],
)
def test_cirq_pauli_channels_are_read_exactly(operation, terms):
    channel, twirled = pauli_channel(operation)
    assert dict(channel.terms) == pytest.approx(terms, rel=1e-9, abs=0)
    assert not twirled


@pytest.mark.parametrize(
    "gate", [cirq.amplitude_damp(0.1), cirq.amplitude_damp(1e-11), cirq.rx(1e-8)]
)
def test_other_channels_are_refused_by_name_however_weak(gate):
    with pytest.raises(InputError, match=r"(amplitude_damp|Rx).* is not a Pauli channel"):
        pauli_channel(gate(a))


def test_the_twirl_of_amplitude_damping_has_its_closed_form():
    channel, twirled = pauli_channel(cirq.amplitude_damp(0.36)(a), twirl=True)
    assert dict(channel.terms) == pytest.approx({"X": 0.09, "Y": 0.09, "Z": 0.01})
    assert twirled


def test_a_channel_on_four_qubits_is_refused():
    with pytest.raises(InputError, match="one to three"):
        pauli_channel(cirq.depolarize(0.1, 4)(a, b, c, d))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("p", 0.01),
        ("2p", 0.02),
        ("p/10", 1e-3),
        ("2.5 * P", 0.025),
        ("p*3", 0.03),
        ("1e-4", 1e-4),
        ("28 p^2", 28e-4),
        ("p**2/4", 25e-6),
        (0.5, 0.5),
    ],
)
def test_formulas_mean_what_they_say(text, value):
    formula = Formula.parse(text, "rate")
    assert formula(p=0.01) == pytest.approx(value)
    assert Formula.parse(str(formula), "rate")(p=0.01) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["", "q", "p2", "0,5p", "-p", "p/0", "p+1", "1 2", "d", "1e999", True]
)
def test_doubtful_formulas_are_refused(text):
    with pytest.raises(InputError, match="rate must be"):
        Formula.parse(text, "rate")
