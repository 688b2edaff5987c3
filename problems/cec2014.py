"""The 30 functions of CEC2014 (Liang, Qu and Suganthan, 2013), following the official code.

Function k has the minimum 100 k. The matrices are used as stored; most are not orthogonal.
"""

from problems.cec import bases as b
from problems.cec.parts import Hybrid, Part
from problems.cec.suite import Suite

DIMENSIONS = (10, 30, 50, 100)

_HYBRIDS = [
    Hybrid((3, 3, 4), (b.schwefel, b.rastrigin, b.elliptic)),
    Hybrid((3, 3, 4), (b.bent_cigar, b.hgbat, b.rastrigin)),
    Hybrid((2, 2, 3, 3), (b.griewank, b.weierstrass, b.rosenbrock, b.scaffer)),
    Hybrid((2, 2, 3, 3), (b.hgbat, b.discus, b.griewank_rosenbrock, b.rastrigin)),
    Hybrid((1, 2, 2, 2, 3), (b.scaffer, b.hgbat, b.rosenbrock, b.schwefel, b.elliptic)),
    Hybrid((1, 2, 2, 2, 3), (b.katsuura, b.happy_cat, b.griewank_rosenbrock, b.schwefel, b.ackley)),
]
# fmt: off
_FUNCTIONS: list[list[Part]] = [
    [Part(b.elliptic)], [Part(b.bent_cigar)], [Part(b.discus)], [Part(b.rosenbrock)],
    [Part(b.ackley)], [Part(b.weierstrass)], [Part(b.griewank)],
    [Part(b.rastrigin, rotated=False)], [Part(b.rastrigin)],
    [Part(b.schwefel, rotated=False)], [Part(b.schwefel)],
    [Part(b.katsuura)], [Part(b.happy_cat)], [Part(b.hgbat)], [Part(b.griewank_rosenbrock)],
    [Part(b.scaffer)],
    *([Part(hybrid)] for hybrid in _HYBRIDS),
    [Part(b.rosenbrock, 10), Part(b.elliptic, 20, 1e-6), Part(b.bent_cigar, 30, 1e-26),
     Part(b.discus, 40, 1e-6), Part(b.elliptic, 50, 1e-6, rotated=False)],
    [Part(b.schwefel, 20, rotated=False), Part(b.rastrigin, 20), Part(b.hgbat, 20)],
    [Part(b.schwefel, 10, 0.25), Part(b.rastrigin, 30), Part(b.elliptic, 50, 1e-7)],
    [Part(b.schwefel, 10, 0.25), Part(b.happy_cat, 10), Part(b.elliptic, 10, 1e-7),
     Part(b.weierstrass, 10, 2.5), Part(b.griewank, 10, 10)],
    [Part(b.hgbat, 10, 10), Part(b.rastrigin, 10, 10), Part(b.schwefel, 10, 2.5),
     Part(b.weierstrass, 20, 25), Part(b.elliptic, 20, 1e-6)],
    [Part(b.griewank_rosenbrock, 10, 2.5), Part(b.happy_cat, 20, 10), Part(b.schwefel, 30, 2.5),
     Part(b.scaffer, 40, 5e-4), Part(b.elliptic, 50, 1e-6)],
    [Part(_HYBRIDS[0], 10), Part(_HYBRIDS[1], 30), Part(_HYBRIDS[2], 50)],
    [Part(_HYBRIDS[3], 10), Part(_HYBRIDS[4], 30), Part(_HYBRIDS[5], 50)],
]
# fmt: on

SUITE = Suite(
    2014,
    dict(enumerate(_FUNCTIONS, 1)),
    minima={number: 100 * number for number in range(1, 31)},
    dimensions=DIMENSIONS,
    default_dim=30,
)
build, describe = SUITE.build, SUITE.describe
