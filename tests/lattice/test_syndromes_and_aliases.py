import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftqlbm.common.errors import InputError
from ftqlbm.lattice import (
    bit_flip_aliases,
    charge_matrix,
    charge_projectors,
    decode_shift,
    shift_aliases,
    smallest_invisible_fault,
)
from ftqlbm.lattice.arrays import row_numbers
from ftqlbm.lattice.velocities import LATTICES

lattices = st.sampled_from(list(LATTICES))


@given(lattices, st.booleans())
def test_projectors_match_the_pseudo_inverse(name, energy):
    charges = charge_matrix(name, energy=energy)
    visible, hidden = charge_projectors(name, energy=energy)
    np.testing.assert_allclose(visible, np.linalg.pinv(charges) @ charges, atol=1e-13)
    np.testing.assert_allclose(visible + hidden, np.eye(len(hidden)), atol=1e-13)


@given(lattices, st.booleans(), st.floats(1e-6, 1e6), st.sampled_from([1, -1]))
def test_every_single_shift_is_decoded(name, energy, size, sign):
    columns = charge_matrix(name, energy=energy).T
    shift = decode_shift(name, sign * size * columns, energy=energy)
    assert shift.population.tolist() == list(range(len(columns)))
    assert (shift.amount == sign * size).all()
    assert not shift.heralded.any()


def test_round_off_needs_a_tolerance_and_other_residuals_herald():
    noisy = [[2e-4, 2e-4 + 1e-17 * 9, 0, 1e-16], [1e-16, 0, 0, 0]]
    assert decode_shift("D3Q19", noisy).heralded.tolist() == [True, False]
    shift = decode_shift("D3Q19", noisy, tolerance=1e-13)
    assert (shift.population.tolist(), shift.heralded.any()) == ([1, -1], False)
    assert decode_shift("D3Q19", [[1, 1, 1, 1], [0, 1, 0, 0], [1, 2, 0, 0]]).heralded.all()


@pytest.mark.parametrize("name", list(LATTICES)[1:])
@pytest.mark.parametrize(
    ("equal_units", "energy", "support"),
    # Three velocities are dependent only on a line, and |c|² is strictly convex along it.
    [(False, False, 3), (True, False, 4), (False, True, 4), (True, True, 4)],
)
def test_smallest_invisible_faults(name, equal_units, energy, support):
    fault = smallest_invisible_fault(name, equal_units=equal_units, energy=energy)
    assert not (charge_matrix(name, energy=energy) @ fault).any()
    assert np.count_nonzero(fault) == support
    assert not equal_units or np.abs(fault).max() == 1


def test_d1q3_with_energy_hides_nothing():
    assert smallest_invisible_fault("D1Q3", energy=True) is None


def test_shift_counts_are_the_papers():
    units = shift_aliases("D3Q19", [1], decoded_amounts=range(1, 9))
    assert (units.singles, units.distinct_singles) == (304, 304)
    assert (units.pairs, units.undetected, units.distinct_pairs, units.aliased) == (684, 0, 254, 42)
    assert shift_aliases("D3Q19", [1, 2, 4, 8]).aliased == 378


@pytest.mark.parametrize("bits", [1, 4, 27, 48])
def test_d3q19_bit_flip_aliases_follow_their_closed_form(bits):
    """Each of 21 lines of three velocities gives 6(bits − 1), and each register 2(bits − 1).

    That is 492 at 4 bits and 4,264 at 27. An energy row removes those along lines.
    """
    for charge_bits in (None, bits + 1):
        plain = bit_flip_aliases("D3Q19", bits, charge_bits=charge_bits)
        energy = bit_flip_aliases("D3Q19", bits, charge_bits=charge_bits, energy=True)
        assert plain.singles == plain.distinct_singles == 19 * bits
        assert plain.pairs == 2 * 19 * bits * (19 * bits - 1)
        assert (plain.aliased, plain.undetected) == ((21 * 6 + 19 * 2) * (bits - 1), 0)
        assert energy.aliased == 19 * 2 * (bits - 1)


def test_charges_as_narrow_as_the_populations_confuse_single_flips():
    narrow = bit_flip_aliases("D3Q19", 4, charge_bits=4)
    assert narrow.distinct_singles == 76 - 18  # The top bit of each moving population.
    assert narrow.undetected > 0


@given(lattices, st.integers(1, 3), st.booleans(), st.sampled_from([None, 2, 3, 4]))
def test_bit_flip_aliases_match_a_plain_enumeration(name, bits, energy, charge_bits):
    columns = charge_matrix(name, energy=energy).T

    def residual(*flips):
        total = sum(sign * 2**bit * columns[i] for i, bit, sign in flips)
        return tuple((total if charge_bits is None else total % 2**charge_bits).tolist())

    flips = list(itertools.product(range(len(columns)), range(bits), (1, -1)))
    singles = {residual(flip) for flip in flips}
    pairs = [residual(a, b) for a, b in itertools.combinations(flips, 2) if a[:2] != b[:2]]
    found = bit_flip_aliases(name, bits, energy=energy, charge_bits=charge_bits)
    assert (found.pairs, found.distinct_pairs) == (len(pairs), len(set(pairs)))
    assert found.undetected == sum(not any(pair) for pair in pairs)
    assert found.aliased == sum(any(pair) and pair in singles for pair in pairs)


@given(st.lists(st.tuples(*[st.sampled_from([-(2**60), -1, 0, 2**60])] * 4), min_size=1))
def test_row_numbers_rank_rows_of_any_width(rows):
    expected = [sorted(set(rows)).index(row) for row in rows]
    assert row_numbers(np.array(rows).T).tolist() == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decode_shift("D3Q19", [1, 0, 0]), r"\(\.\.\., 4\)"),
        (lambda: decode_shift("D1Q3", [np.nan, 0]), "finite"),
        (lambda: decode_shift("D1Q3", [1, 0], tolerance=-1), "tolerance"),
        (lambda: shift_aliases("D2Q9", []), "whole numbers"),
        (lambda: shift_aliases("D2Q9", [0, 1]), "from 1"),
        (lambda: shift_aliases("D2Q9", [0.5]), "whole numbers"),
        (lambda: shift_aliases("D2Q9", range(1, 1000)), "48 values at most"),
        (lambda: bit_flip_aliases("D2Q9", 49), "bits"),
        (lambda: bit_flip_aliases("D2Q9", 4, charge_bits=0), "charge_bits"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
