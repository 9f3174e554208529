"""The adaptive scheme's order and errors on the problems of Kelly, Lord and Sun."""

import numpy as np
import pytest

import sdejump as sj
from sdejump import problems

pytestmark = pytest.mark.filterwarnings("ignore::sdejump.ProjectionWarning")


@pytest.mark.parametrize(
    ("problem", "levels"),
    [
        (problems.paper_additive(), range(6, 10)),
        (problems.paper_multiplicative(), range(6, 10)),
        (problems.paper_multiplicative(25), range(7, 10)),
        (problems.paper_multiplicative(250), range(10, 12)),
        (problems.paper_diagonal(), range(5, 10)),
        (problems.paper_commutative(), range(5, 10)),
        (problems.paper_noncommutative(), range(4, 10)),
    ],
    ids=["additive", "rate 2", "rate 25", "rate 250", "G1", "G2", "G3"],
)
def test_the_adaptive_scheme_has_order_one(problem, levels, uniform):
    study = sj.strong_convergence(
        problem.terms,
        {"JA-AMM": sj.adaptive_milstein},
        *(0, 1, problem.y0),
        steps=2.0 ** -np.array(levels),
        paths=256,
        reference=uniform(2.0 ** -levels[-1] / 16, sj.ProjectedMilstein()),
        rng=0,
    )
    assert study.fitted["JA-AMM"].all()
    assert study.order["JA-AMM"] == pytest.approx(1, abs=0.1)


# From an independent implementation, on 300 paths: JA-AMM, JA-PMil, JA-SSBM and JA-TMil.
@pytest.mark.parametrize(
    ("problem", "h_max", "expected"),
    [
        (problems.paper_additive(), 2**-10, [8.6e-5, 8.4e-5, 1.7e-4, 7.9e-5]),
        (problems.paper_multiplicative(), 2**-10, [5.8e-5, 6.0e-5, 1.0e-4, 5.6e-5]),
        (problems.paper_multiplicative(250), 2**-10, [5.4e-4, 8.5e-4, 8.7e-4, 3.8e-4]),
        (problems.paper_diagonal(), 2**-7, [6.0e-4, 6.2e-4, 8.3e-4, 4.3e-4]),
        (problems.paper_diagonal(y0=(7, 9)), 2**-7, [2.7e-3, 6.0e-3, 3.9e-3, 4.9e-2]),
    ],
    ids=["additive", "rate 2", "rate 250", "G1", "G1 from (7, 9)"],
)
def test_errors_match_an_independent_implementation(problem, h_max, expected, uniform):
    span, options = (0, 1, problem.y0), {"paths": 500, "rng": 0}
    adaptive = sj.adaptive_milstein(h_max)
    stats = sj.solve(problem.terms, adaptive, *span, **options).stats
    h_mean = np.mean(1 / (stats["num_steps"] - stats["num_jumps"]))
    rivals = [sj.ProjectedMilstein(), sj.SplitStepBackwardMilstein(), sj.TamedMilstein()]
    solvers = [uniform(2**-15, rivals[0]), adaptive, *(uniform(h_mean, rule) for rule in rivals)]
    truth, *others = sj.solve_coupled(problem.terms, solvers, *span, **options)
    errors = [np.linalg.norm(x.ys - truth.ys) / np.sqrt(500) for x in others]
    np.testing.assert_allclose(errors, expected, rtol=0.2)


@pytest.mark.parametrize("rho", [4, 64])
def test_frequent_jumps_set_the_share_of_backstop_steps(rho):
    problem, solver = problems.paper_multiplicative(250), sj.adaptive_milstein(2**-7, rho)
    stats = sj.solve(problem.terms, solver, 0, 1, problem.y0, paths=2000, rng=0).stats
    short = stats["num_backstop_steps"].sum()
    expected = -np.expm1(-250 * 2**-7 / rho) * stats["num_steps"].sum()
    # The last step is also cut short by t1, on at most about 3 paths in ρ.
    assert abs(short - expected) < 4 * np.sqrt(expected) + 2000 * 3 / rho
