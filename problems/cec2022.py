"""The 12 functions of CEC2022 (Kumar, Price, Mohamed, Hadi and Suganthan), as its code has them."""

from problems.cec import bases as b
from problems.cec.parts import Hybrid, Part
from problems.cec.suite import Suite

# fmt: off
_FUNCTIONS = {
    1: [Part(b.zakharov)],
    2: [Part(b.rosenbrock)],
    # The official code rotates the point, and then reads the unrotated one.
    3: [Part(b.schaffer_f7, rotated=False)],
    # It is called non-continuous, but the official code rounds a buffer that it then overwrites.
    4: [Part(b.rastrigin)],
    5: [Part(b.levy)],
    6: [Part(Hybrid((4, 4, 2), (b.bent_cigar, b.hgbat, b.rastrigin)))],
    7: [Part(Hybrid((1, 2, 2, 2, 1, 2),
                    (b.hgbat, b.katsuura, b.ackley, b.rastrigin, b.schwefel, b.schaffer_f7)))],
    8: [Part(Hybrid((3, 2, 2, 1, 2),
                    (b.katsuura, b.happy_cat, b.griewank_rosenbrock, b.schwefel, b.ackley)))],
    9: [Part(b.rosenbrock, 10, bias=0), Part(b.elliptic, 20, 1e-6, bias=200),
        Part(b.bent_cigar, 30, 1e-26, bias=300), Part(b.discus, 40, 1e-6, bias=100),
        Part(b.elliptic, 50, 1e-6, rotated=False, bias=400)],
    10: [Part(b.schwefel, 20, rotated=False, bias=0), Part(b.rastrigin, 10, bias=200),
         Part(b.hgbat, 10, bias=100)],
    11: [Part(b.scaffer, 20, 5e-4, bias=0), Part(b.schwefel, 20, bias=200),
         Part(b.griewank, 30, 10, bias=300), Part(b.rosenbrock, 30, bias=400),
         Part(b.rastrigin, 20, 10, bias=200)],
    12: [Part(b.hgbat, 10, 10, bias=0), Part(b.rastrigin, 20, 10, bias=300),
         Part(b.schwefel, 30, 2.5, bias=500), Part(b.bent_cigar, 40, 1e-26, bias=100),
         Part(b.elliptic, 50, 1e-6, bias=400), Part(b.scaffer, 60, 5e-4, bias=200)],
}
# fmt: on
_MINIMA = 300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700

SUITE = Suite(
    2022,
    _FUNCTIONS,
    minima=dict(zip(_FUNCTIONS, _MINIMA, strict=True)),
    dimensions=(10, 20),
    default_dim=20,
    further_dimensions={2: (*range(1, 6), *range(9, 13))},  # too few variables for a hybrid
)
