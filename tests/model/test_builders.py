import numpy as np
import pytest
from scipy import sparse

import fvsmp as fv

GENERATOR = np.array([[-3.0, 2, 1], [15, -15, 0], [10, 0, -10]])


@pytest.mark.parametrize(
    "matrix", [GENERATOR, GENERATOR.tolist(), sparse.csr_array(GENERATOR), np.maximum(GENERATOR, 0)]
)
def test_a_generator_in_any_form(matrix):
    rates = [(0, 1, 2), (0, 2, 1), (1, 0, 15), (2, 0, 10)]
    listed = fv.Model([fv.Transition(i, j, rate=rate) for i, j, rate in rates], 0, [1, 2])
    assert fv.markov_chain(matrix, 0, up=[0]) == listed


def test_named_states_and_an_initial_vector():
    model = fv.markov_chain(GENERATOR, [0.25, 0, 0.75], ["c"], states="abc")
    assert [(part.state, part.mass) for part in model.graph().start] == [(0, 0.25), (2, 0.75)]


def test_repeated_sparse_entries_add_up():
    matrix = sparse.coo_array(([3.0, -1, -2], ([0, 0, 0], [1, 1, 0])), shape=(2, 2))
    assert fv.markov_chain(matrix, 0, []).transitions == (fv.Transition(0, 1, rate=2),)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (GENERATOR.T, "written by columns"),
        ([[0.9, 0.1], [0.5, 0.5]], "probabilities"),
        ([[-1, 2], [1, -1]], 'row "0" of the generator adds up to 1'),
        ([[1, -1], [1, -1]], "zero or positive"),
        ([[np.nan, 1], [1, -1]], "nan"),
        ([[0, np.nan], [1, 0]], "nan"),
        ([[0, 1, 2], [1, 0, 2]], "square"),
        ([[0, 1], [1]], "square"),
    ],
)
def test_a_matrix_that_is_no_generator(matrix, cause):
    with pytest.raises(fv.InputError, match=cause):
        fv.markov_chain(matrix, 0, [])


def test_the_geometric_process_shortens_lives_and_lengthens_repairs():
    laws = {"lifetime": fv.exponential(mean=100), "repair": fv.fixed(9)}
    model = fv.geometric_process(repairs=2, shock_rate=0.02, p=0.75, a=1.25, b=0.9, **laws)
    means = [(transition.arrow, transition.law.mean) for transition in model.transitions]
    assert means == [
        ("0' -> 0'", pytest.approx(100)),
        ("0' -> 0'', 0'", 50),
        ("0'' -> 1'", 9),
        ("1' -> 0'", pytest.approx(80)),
        ("1' -> 1'', 0'", 50),
        ("1'' -> 2'", pytest.approx(10)),
        ("2' -> 0'", pytest.approx(64)),
        ("2' -> 0'", 50),
    ]
    assert model.transitions[1].shares == (0.75, 0.25)
    assert model.down == ("0''", "1''")


def test_a_geometric_factor_that_overflows_is_refused():
    with pytest.raises(fv.InputError, match="by must be between"):
        fv.geometric_process(
            repairs=9, shock_rate=1, p=1, a=1e-90, b=1, lifetime=fv.fixed(1), repair=fv.fixed(1)
        )
