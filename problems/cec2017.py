"""The 29 functions of CEC2017 (Awad, Ali, Suganthan, Liang and Qu), following the official code.

Function k has the minimum 100 k. F2 was withdrawn, and the others keep their numbers.
"""

from problems.cec import bases as b
from problems.cec.parts import Hybrid, Part
from problems.cec.suite import Suite

# fmt: off
_HYBRIDS = {
    11: Hybrid((2, 4, 4), (b.zakharov, b.rosenbrock, b.rastrigin)),
    12: Hybrid((3, 3, 4), (b.elliptic, b.schwefel, b.bent_cigar)),
    13: Hybrid((3, 3, 4), (b.bent_cigar, b.rosenbrock, b.lunacek)),
    14: Hybrid((2, 2, 2, 4), (b.elliptic, b.ackley, b.schaffer_f7, b.rastrigin)),
    15: Hybrid((2, 2, 3, 3), (b.bent_cigar, b.hgbat, b.rastrigin, b.rosenbrock)),
    16: Hybrid((2, 2, 3, 3), (b.scaffer, b.hgbat, b.rosenbrock, b.schwefel)),
    17: Hybrid((1, 2, 2, 2, 3),
               (b.katsuura, b.ackley, b.griewank_rosenbrock, b.schwefel, b.rastrigin)),
    18: Hybrid((2, 2, 2, 2, 2), (b.elliptic, b.ackley, b.rastrigin, b.hgbat, b.discus)),
    19: Hybrid((2, 2, 2, 2, 2),
               (b.bent_cigar, b.rastrigin, b.griewank_rosenbrock, b.weierstrass, b.scaffer)),
    20: Hybrid((1, 1, 2, 2, 2, 2),
               (b.hgbat, b.katsuura, b.ackley, b.rastrigin, b.schwefel, b.schaffer_f7)),
}
_FUNCTIONS = {
    1: [Part(b.bent_cigar)],
    3: [Part(b.zakharov)],
    4: [Part(b.rosenbrock)],
    5: [Part(b.rastrigin)],
    # The official code rotates the point, and then reads the unrotated one.
    6: [Part(b.schaffer_f7, rotated=False)],
    7: [Part(b.lunacek)],
    # It is called non-continuous, but the official code rounds a buffer that it then overwrites.
    8: [Part(b.rastrigin)],
    # The official code leaves Levy's minimum at (1, ..., 1), so the shift is not the optimum.
    9: [Part(b.uncentred_levy, optimum=1)],
    10: [Part(b.schwefel)],
    **{number: [Part(hybrid)] for number, hybrid in _HYBRIDS.items()},
    21: [Part(b.rosenbrock, 10), Part(b.elliptic, 20, 1e-6), Part(b.rastrigin, 30)],
    22: [Part(b.rastrigin, 10), Part(b.griewank, 20, 10), Part(b.schwefel, 30)],
    23: [Part(b.rosenbrock, 10), Part(b.ackley, 20, 10), Part(b.schwefel, 30),
         Part(b.rastrigin, 40)],
    24: [Part(b.ackley, 10, 10), Part(b.elliptic, 20, 1e-6), Part(b.griewank, 30, 10),
         Part(b.rastrigin, 40)],
    25: [Part(b.rastrigin, 10, 10), Part(b.happy_cat, 20), Part(b.ackley, 30, 10),
         Part(b.discus, 40, 1e-6), Part(b.rosenbrock, 50)],
    26: [Part(b.scaffer, 10, 5e-4), Part(b.schwefel, 20), Part(b.griewank, 20, 10),
         Part(b.rosenbrock, 30), Part(b.rastrigin, 40, 10)],
    27: [Part(b.hgbat, 10, 10), Part(b.rastrigin, 20, 10), Part(b.schwefel, 30, 2.5),
         Part(b.bent_cigar, 40, 1e-26), Part(b.elliptic, 50, 1e-6), Part(b.scaffer, 60, 5e-4)],
    28: [Part(b.ackley, 10, 10), Part(b.griewank, 20, 10), Part(b.discus, 30, 1e-6),
         Part(b.rosenbrock, 40), Part(b.happy_cat, 50), Part(b.scaffer, 60, 5e-4)],
    29: [Part(_HYBRIDS[15], 10), Part(_HYBRIDS[16], 30), Part(_HYBRIDS[17], 50)],
    30: [Part(_HYBRIDS[15], 10), Part(_HYBRIDS[18], 30), Part(_HYBRIDS[19], 50)],
}
# fmt: on
_SIMPLE = (1, *range(3, 11))

SUITE = Suite(
    2017,
    _FUNCTIONS,
    minima={number: 100 * number for number in _FUNCTIONS},
    dimensions=(10, 30, 50, 100),
    default_dim=30,
    further_dimensions={
        2: (*_SIMPLE, *range(23, 29)),  # the official code rejects F21 and F22, as CEC2014's did
        20: (*_SIMPLE, *range(20, 29)),  # the others have no data
    },
)
