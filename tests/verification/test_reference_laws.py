"""The laws of the references: their forms agree with each other, and SciPy's with closed forms."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special
from verification import laws
from verification.catalogue import ENTRIES, Entry, scipy_law
from verification.integrals import FINE, integral

LAWS = [
    laws.gamma(0.3, 2.0),
    laws.coxian(0.5, 1.0, 0.2),
    laws.weibull(0.4, 2.0),
    laws.lognormal(2.0, 1.5),
    laws.levy(2.0),
    laws.uniform(1.0, 3.0),
    laws.shifted(laws.gamma(1.5, 1.0), 1.0),
    laws.mixture(laws.erlang(2, 1.0), laws.empirical(1.0, 2.0), 0.25),
    laws.piecewise_hazard(2.0, 0.1, 3.0),
    laws.lomax_hazard(0.7, 2.0),
    laws.loglogistic_hazard(8, 2.0),
    laws.gompertz_hazard(0.1, 1.0),
    laws.settling_hazard(2.0, 0.1, 1.0),
    laws.seasonal_hazard(1.0, 0.5, 4.0),
]


@pytest.fixture(autouse=True)
def _infinities_are_expected():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.code)
def test_the_density_and_the_atoms_add_up_to_the_survival(law):
    mass = integral(law.density, 0, 2.5, law.marks, FINE) + sum(atom.mass for atom in law.atoms)
    assert mass == pytest.approx(1 - law.survival(np.array([2.5]))[0], rel=1e-11)


@pytest.mark.parametrize("law", [law for law in LAWS if law.terms], ids=lambda law: law.code)
def test_the_transform_is_that_of_the_survival(law):
    transform = sum(mp.exp(-0.7 * delay) * factor(0.7) for delay, factor in law.terms)
    summed = integral(lambda age: np.exp(-0.7 * age) * law.survival(age), 0, np.inf, law.marks, FINE)
    assert float(transform) == pytest.approx(1 - 0.7 * summed, rel=1e-11)


@pytest.mark.parametrize(
    ("entry", "age", "expected"),
    [
        (Entry("fisk", (1.2,)), 1e15, 1 / (1 + 1e18)),
        (Entry("mielke", (2, 3)), 1e8, 2e-24 / 3),
        (Entry("rice", (0,)), 12, np.exp(-72)),
        (Entry("arcsine", ()), 0.999, 2 / np.pi * np.arcsin(np.sqrt(0.001))),
        (Entry("halfnorm", ()), 9, special.erfc(9 / np.sqrt(2))),
    ],
)
def test_the_survival_from_a_density_lies_within_its_own_error_in_the_far_tail(entry, age, expected):
    law = scipy_law(entry, 1.0)
    scale = float(law.code.rstrip(")").partition("scale=")[2])
    fine, rough = (own.survival(np.array([age * scale]))[0] for own in (law, law.rougher))
    assert abs(fine - expected) <= 10 * abs(fine - rough) + 1e-11 * fine <= 1e-7 * expected


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_each_density_of_the_catalogue_has_the_mass_1(entry):
    assert scipy_law(entry, 1.0).survival(np.zeros(1))[0] == pytest.approx(1, abs=1e-8)
