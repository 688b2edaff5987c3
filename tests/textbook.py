"""The classic functions as books print them, in plain NumPy, with their size, box and least value.

The tables of constants are the package's own. Most wrong entries would show in the least value.
"""

import numpy as np
from numpy import cos, exp, pi, sin, sqrt

from problems.classic import constants as k


def count(x):
    return np.arange(1, len(x) + 1)


def of_pair(formula):
    return lambda x: formula(*x)


def colville(x):
    a, b, c, d = x
    total = 100 * (b - a * a) ** 2 + (1 - a) ** 2 + 90 * (d - c * c) ** 2 + (1 - c) ** 2
    return total + 10.1 * (1 - b) ** 2 + 10.1 * (1 - d) ** 2 + 19.8 * (1 - b) * (1 - d)


def trid(x):
    return sum((x - 1) ** 2) - x[1:] @ x[:-1]


def powell(x):
    fours = zip(x[::4], x[1::4], x[2::4], x[3::4], strict=True)
    return sum(
        (a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4
        for a, b, c, d in fours
    )


def branin(a, b):
    return (b - 5.1 / 4 * (a / pi) ** 2 + 5 / pi * a - 6) ** 2 + (10 - 1.25 / pi) * cos(a) + 10


def rastrigin(x):
    return 10 * len(x) + sum(x * x - 10 * cos(2 * pi * x))


def schwefel(x):
    return -x @ sin(sqrt(abs(x)))


def michalewicz(x):
    return -sum(sin(a) * sin(i * a * a / pi) ** 20 for i, a in enumerate(x, 1))


def foxholes(a, b):
    grid = [(p, q) for q in range(-32, 33, 16) for p in range(-32, 33, 16)]
    holes = (1 / (j + (a - p) ** 6 + (b - q) ** 6) for j, (p, q) in enumerate(grid, 1))
    return 1 / (0.002 + sum(holes))


def goldstein_price(a, b):
    return (1 + (a + b + 1) ** 2 * (19 - 14 * (a + b) + 3 * (a + b) ** 2)) * (
        30 + (2 * a - 3 * b) ** 2 * (18 - 16 * (2 * a - 3 * b) + 3 * (2 * a - 3 * b) ** 2)
    )


def kowalik(x):
    pairs = zip(k.KOWALIK_A, 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16]), strict=True)
    return sum((a - x[0] * b * (b + x[1]) / (b * b + b * x[2] + x[3])) ** 2 for a, b in pairs)


def wells(centres, depths):
    pairs = list(zip(centres, depths, strict=False))
    return lambda x: -sum(1 / (sum((x - a[: len(x)]) ** 2) + c) for a, c in pairs)


def perm(x):
    return sum(
        sum((i**power + 0.5) * ((a / i) ** power - 1) for i, a in enumerate(x, 1)) ** 2
        for power in (1, 2, 3, 4)
    )


def hartman(widths, centres):
    rows = list(zip((1, 1.2, 3, 3.2), widths, centres, strict=True))
    return lambda x: -sum(c * exp(-a @ (x - p) ** 2) for c, a, p in rows)


def ackley(x):
    return -20 * exp(-0.2 * sqrt(np.mean(x * x))) - exp(np.mean(cos(2 * pi * x))) + 20 + np.e


def wall(x, edge):
    return sum(100 * (abs(a) - edge) ** 4 for a in x if abs(a) > edge)


def penalized_1(x):
    y = 1 + (x + 1) / 4
    chain = sum((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2))
    return pi / len(x) * (10 * sin(pi * y[0]) ** 2 + chain + (y[-1] - 1) ** 2) + wall(x, 10)


def penalized_2(x):
    chain = sum((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2))
    ends = sin(3 * pi * x[0]) ** 2 + (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return (ends + chain) / 10 + wall(x, 5)


def weierstrass(x):
    return sum(0.5**n * sum(cos(2 * pi * 3**n * (x + 0.5)) - cos(pi * 3**n)) for n in range(21))


def langerman(x):
    squares = [sum((x - a[: len(x)]) ** 2) for a in k.ICEO_A[: len(x)]]
    return -sum(
        c * exp(-r / pi) * cos(pi * r) for c, r in zip(k.LANGERMAN_C, squares, strict=False)
    )


def fletcher_powell(x):
    a, b = (matrix[: len(x), : len(x)] for matrix in (k.FLETCHER_POWELL_A, k.FLETCHER_POWELL_B))
    alpha = k.FLETCHER_POWELL_ALPHA[: len(x)]
    return sum((a @ sin(alpha) + b @ cos(alpha) - a @ sin(x) - b @ cos(x)) ** 2)


# fmt: off
_IN_ORDER = [
    (lambda x: sum(np.floor(x + 0.5) ** 2), 30, -100, 100, 0),
    (lambda x: x @ x, 30, -100, 100, 0),
    (lambda x: count(x) @ x**2, 30, -10, 10, 0),
    (lambda x: count(x) @ x**4, 30, -1.28, 1.28, 0),
    (lambda x: sum((c - x[0] * (1 - x[1] ** n)) ** 2 for n, c in enumerate((1.5, 2.25, 2.625), 1)),
     2, -4.5, 4.5, 0),
    (of_pair(lambda a, b: -cos(a) * cos(b) / exp(min((a - pi) ** 2 + (b - pi) ** 2, 700))),
     2, -100, 100, -1),
    (of_pair(lambda a, b: 0.26 * (a * a + b * b) - 0.48 * a * b), 2, -10, 10, 0),
    (colville, 4, -10, 10, 0),
    (trid, 6, -36, 36, -50),
    (trid, 10, -100, 100, -210),
    (lambda x: x @ x + (count(x) @ x / 2) ** 2 + (count(x) @ x / 2) ** 4, 10, -5, 10, 0),
    (powell, 24, -4, 5, 0),
    (lambda x: sum(sum(x[:i]) ** 2 for i in count(x)), 30, -100, 100, 0),
    (lambda x: max(abs(x)), 30, -100, 100, 0),
    (lambda x: sum(abs(x)) + abs(np.prod(x)), 30, -10, 10, 0),
    (lambda x: sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (1 - x[:-1]) ** 2), 30, -30, 30, 0),
    (lambda x: (x[0] - 1) ** 2 + count(x)[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2, 30, -10, 10, 0),
    (of_pair(branin), 2, [-5, 0], [10, 15], 0.397887),
    (of_pair(lambda a, b: a * a + 2 * b * b - 0.3 * cos(3 * pi * a) - 0.4 * cos(4 * pi * b) + 0.7),
     2, -100, 100, 0),
    (of_pair(lambda a, b: (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2), 2, -10, 10, 0),
    (rastrigin, 30, -5.12, 5.12, 0),
    (lambda x: rastrigin(np.where(abs(x) < 0.5, x, np.round(2 * x) / 2)), 30, -5.12, 5.12, 0),
    (schwefel, 30, -500, 500, -12569.5),
    (lambda x: 418.9828872724337 * len(x) + schwefel(x), 30, -500, 500, 0),
    (michalewicz, 2, 0, pi, -1.8013),
    (michalewicz, 5, 0, pi, -4.687658),
    (michalewicz, 10, 0, pi, -9.66015),
    (of_pair(foxholes), 2, -65.536, 65.536, 0.998004),
    (lambda x: 0.5 + (sin(sqrt(x @ x)) ** 2 - 0.5) / (1 + x @ x / 1000) ** 2, 2, -100, 100, 0),
    (of_pair(lambda a, b: (4 - 2.1 * a * a + a**4 / 3) * a * a + a * b + 4 * (b * b - 1) * b * b),
     2, -5, 5, -1.03163),
    (of_pair(lambda a, b: a * a + 2 * b * b - 0.3 * cos(3 * pi * a) * cos(4 * pi * b) + 0.3),
     2, -100, 100, 0),
    (of_pair(lambda a, b: a * a + 2 * b * b - 0.3 * cos(3 * pi * a + 4 * pi * b) + 0.3),
     2, -100, 100, 0),
    (lambda x: np.prod(sum(i * cos((i + 1) * x + i) for i in range(1, 6))), 2, -10, 10, -186.7309),
    (of_pair(goldstein_price), 2, -2, 2, 3),
    (kowalik, 4, -5, 5, 0.000307486),
    (wells(k.SHEKEL_A[:5], k.SHEKEL_C), 4, 0, 10, -10.1532),
    (wells(k.SHEKEL_A[:7], k.SHEKEL_C), 4, 0, 10, -10.4029),
    (wells(k.SHEKEL_A, k.SHEKEL_C), 4, 0, 10, -10.5364),
    (perm, 4, -4, 4, 0),
    (lambda x: sum((sum(x**n) - b) ** 2 for n, b in enumerate((8, 18, 44, 114), 1)), 4, 0, 4, 0),
    (hartman(k.HARTMAN3_A, k.HARTMAN3_P), 3, 0, 1, -3.86278),
    (hartman(k.HARTMAN6_A, k.HARTMAN6_P), 6, 0, 1, -3.32237),
    (lambda x: x @ x / 4000 - np.prod(cos(x / sqrt(count(x)))) + 1, 30, -600, 600, 0),
    (ackley, 30, -32, 32, 0),
    (penalized_1, 30, -50, 50, 0),
    (penalized_2, 30, -50, 50, 0),
    (weierstrass, 30, -0.5, 0.5, 0),
    (langerman, 2, 0, 10, -1.08094),
    (langerman, 5, 0, 10, -1.5),
    (langerman, 10, 0, 10, -1.5),
    (wells(k.ICEO_A, k.MODIFIED_FOXHOLES_C), 2, 0, 10, -12.119),
    (wells(k.ICEO_A, k.MODIFIED_FOXHOLES_C), 5, 0, 10, -10.4056),
    (wells(k.ICEO_A, k.MODIFIED_FOXHOLES_C), 10, 0, 10, -10.2088),
    *((fletcher_powell, dim, -pi, pi, 0) for dim in (2, 5, 10)),
]
# fmt: on
TEXTBOOK = {f"F{number:02}": entry for number, entry in enumerate(_IN_ORDER, 1)}
