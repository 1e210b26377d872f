import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxhisto.io.meshes import numbering, tokens


@given(st.text("0123456789.+-e \n", max_size=12), st.sampled_from([int, float]))
def test_numbers_are_pythons_or_are_refused(text, dtype):
    try:
        expected = [dtype(word) for word in text.split()]
    except ValueError:
        with pytest.raises(ValueError, match="in the row"):
            tokens.numbers(text.encode(), dtype)
    else:
        assert tokens.numbers(text.encode(), dtype).tolist() == expected


def test_fortran_exponents():
    assert tokens.numbers(b"1.5D+02 2d-1", float).tolist() == [150, 0.2]


def test_a_fault_is_given_its_row():
    with pytest.raises(ValueError, match="got '3,5' in the row '2 3,5'"):
        tokens.numbers(b"0 1\n2 3,5\n4 5", float)
    with pytest.raises(ValueError, match="row 2 of the nodes has 2 values, expected 3"):
        tokens.table(b"1 2 3\n\n4 5\n6 7 8\n", int, "the nodes", least=1)


@pytest.mark.parametrize("spacing", [1, 10**15])
def test_labels_may_be_sparse_and_unordered(spacing):
    labels, wanted = np.array([5, 2, 9, 2]), np.array([2, 9, 5, 3, -7, 99])
    assert numbering.lookup(wanted * spacing, labels * spacing).tolist() == [1, 2, 0, -1, -1, -1]
