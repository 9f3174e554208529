"""``python -m sdejump`` solves the paper's problem, as a check of the installation."""

from __future__ import annotations

import argparse
import math
import time

import sdejump as sj


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m sdejump", description=__doc__)
    parser.add_argument("--paths", type=int, default=100_000, help="how many (default: 100000)")
    paths = parser.parse_args().paths
    if paths < 2:
        parser.error(f"--paths must be at least 2, but got {paths}")
    problem, solver = sj.problems.paper_multiplicative(), sj.adaptive_milstein(2**-10)

    def run(count: int) -> tuple[sj.Solution, float]:
        start = time.perf_counter()
        sol = sj.solve(problem.terms, solver, 0, 1, problem.y0, paths=count, rng=0)
        return sol, time.perf_counter() - start

    first_call = run(2)[1]
    sol, seconds = run(paths)
    ends, totals = sol.ys[:, -1], {name: int(counts.sum()) for name, counts in sol.stats.items()}
    print("dX = (X - 3X^3) dt + 0.2 (1 - X^2) dW + z X dN,  X(0) = 0.5,  rate 2,  z ~ N(0, 0.1^2)")
    print(f"{paths:,} paths of adaptive_milstein(2**-10), on the {sol.engine} engine\n")
    print(f"estimate of E X(1)  {ends.mean():.5f}  (the true value is 0.54882)")
    print(f"standard error      {ends.std(ddof=1) / math.sqrt(paths):.5f}")
    print(f"steps               {totals['num_steps']:,}")
    print(f"jumps               {totals['num_jumps']:,}")
    print(f"backstop steps      {totals['num_backstop_steps']:,}")
    print(
        f"speed               {1e9 * seconds / totals['num_steps']:.2f} ns per step: "
        f"{seconds:.2f} s, after {first_call:.2f} s to compile"
    )


if __name__ == "__main__":
    main()
