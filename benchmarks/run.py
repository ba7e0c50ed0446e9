"""Measure the figures in docs/performance.md. Stores go to TMPDIR, which needs 6 GB."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import multiprocessing
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

import numpy as np

import darkexp_hpc as dx
from darkexp_hpc.paper.method import flat_start, run_map
from darkexp_hpc.solver.api import solve_at_b, solve_at_size
from darkexp_hpc.solver.batch import Batch
from darkexp_hpc.solver.families import CORED
from darkexp_hpc.solver.solution import batch_of

BIN = Path(sys.executable).parent
BOTH_BRANCHES = "1.6315:2.0599"
ROWS_AT_ONCE = 128
RNG = np.random.default_rng(1)

# A child's peak memory includes that of its parent at the fork, so a small parent starts it.
PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Sweep(NamedTuple):
    seconds: float
    solutions: int
    store_bytes: int
    files: int


def timed(task: Callable[[], object]) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def darkexp(*arguments: str, ranks: int = 1) -> float:
    """Run a command, and return the peak memory of its largest process in MB."""
    launcher = [BIN / "mpirun", "-n", str(ranks)] if ranks > 1 else []
    words = [sys.executable, "-S", "-c", PEAK, *launcher, BIN / "darkexp", *arguments]
    output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    return int(output.split()[-1]) * 1024 / 1e6


def sweep(spec: str, *options: str, ranks: int = 1, verify: bool = False) -> Sweep:
    """Time a whole process, start-up and seams included."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "family.zarr"
        start = time.perf_counter()
        peak = darkexp("sweep", "--b", spec, *options, "-o", str(path), ranks=ranks)
        seconds = time.perf_counter() - start
        if verify:
            darkexp("verify", str(path), ranks=2)
        solutions = int((dx.open_sweep(path).status == 1).sum())
        sizes = [each.stat().st_size for each in path.rglob("*")]
        result = Sweep(seconds, solutions, sum(sizes), len(sizes))
    print(
        f"{spec} {' '.join(options)} on {ranks}: {seconds:.1f} s, "
        f"{solutions / seconds / ranks:,.0f} a second a rank, {peak:.0f} MB a rank, "
        f"{result.store_bytes / 1e9:.2f} GB in {result.files:,} files and folders"
    )
    return result


def floor(model: dx.Solution, run: Sweep) -> float:
    """The seconds for one batched residual a solution, and for writing the same bytes plainly."""
    one = batch_of(model)
    b, states = np.repeat(one.b, ROWS_AT_ONCE), np.repeat(one.states, ROWS_AT_ONCE, axis=0)
    rounds, data = 200, RNG.bytes(2**21)
    residuals = timed(lambda: [Batch(one.family, b, states).residual for _ in range(rounds)])
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / str(k) for k in range(run.store_bytes // len(data))]
        writing = timed(lambda: [file.write_bytes(data) for file in files])
    return residuals * run.solutions / (rounds * ROWS_AT_ONCE) + writing


@cache
def papers_method() -> float:
    """The map at b = 2 down to the paper's residual, with its matrices already built."""
    flat_start(2.0)
    seconds = median(timed(lambda: run_map(flat_start(2.0))) for _ in range(5))
    print(f"the paper's method at b = 2: {seconds:.2f} s")
    return seconds


def part_solve() -> None:
    solve_at_b(CORED, 3, 1)
    cases = [partial(solve_at_b, CORED, b, 1) for b in np.geomspace(1.64, 1e6, 30)]
    cases += [partial(solve_at_b, CORED, b, 2) for b in np.linspace(1.64, 2.0599, 30)]
    cases += [partial(solve_at_size, CORED, size) for size in np.geomspace(1.6, 1e12, 30)]
    times = [median(timed(case) for _ in range(3)) for case in cases]
    print(f"solve: median {1e3 * median(times):.1f} ms, slowest {1e3 * max(times):.1f} ms")
    at_2 = median(timed(lambda: solve_at_b(CORED, 2, 1)) for _ in range(21))
    print(f"solve at b = 2: {1e3 * at_2:.1f} ms, {papers_method() / at_2:.0f} times the paper's")
    for words in ("--b 2", "--b 2.2 --family extended", "--b 16 --family extended"):
        seconds = median(timed(lambda w=words: darkexp("solve", *w.split())) for _ in range(7))
        print(f"darkexp solve {words}: {seconds:.2f} s")


def part_anisotropy() -> None:
    first, later = [], []
    for beta_outer, L0 in ((0.34, 0.4), (-0.5, 0.2), (-0.5, 100), (0.75, 0.2), (0.75, 100)):
        solve = partial(dx.solve, beta_outer=beta_outer, L0=L0)
        first.append(timed(partial(solve, b=4)))
        b1, b2 = dx.fold(beta_outer=beta_outer, L0=L0).b, solve(size=np.inf).b
        cases = [{"b": b} for b in np.geomspace(1.001 * b1, 1e6, 6)]
        cases += [{"b": b, "branch": 2} for b in np.linspace(1.001 * b1, 0.9999 * b2, 5)]
        cases += [{"size": size} for size in np.geomspace(5, 1e12, 5)]
        later += [timed(partial(solve, **case)) for case in cases]
    print(f"a first anisotropic solve: median {median(first):.2f} s, slowest {max(first):.2f} s")
    print(f"later ones: median {1e3 * median(later):.0f} ms, slowest {1e3 * max(later):.0f} ms")


def chain(links: int, varied: tuple[str, ...], **start: float | str) -> str:
    """A random walk in steps of 1%, each up to a rotation curve. The first link is not timed."""
    r = np.geomspace(0.3, 15, 30)

    def link(shape: dict) -> object:
        return dx.Halo(dx.solve(**shape), mass=1e10, r_minus2=5).circular_velocity(r)

    link(start)
    times = []
    for factors in np.exp(np.cumsum(RNG.normal(0, 0.01, (links, len(varied))), axis=0)):
        moved = {name: start[name] * factor for name, factor in zip(varied, factors, strict=True)}
        times.append(1e3 * timed(partial(link, start | moved)))
    return f"{start}, varying {varied}: mean {mean(times):.1f} ms, median {median(times):.1f}"


def part_chain() -> None:
    pair = {"beta_outer": 0.34, "L0": 0.4}
    print(chain(300, ("b",), b=4.5, family="extended"))
    for name, value in (("b", 3), ("size", 50)):
        print(chain(300, (name,), **{name: value}))
        print(chain(100, (name,), **{name: value}, **pair))
        print(chain(30, (name, *pair), **{name: value}, **pair))


def part_pool() -> None:
    """Two chains side by side, with one BLAS thread each and then with a thread for every core."""
    walk = partial(chain, varied=("b", "beta_outer", "L0"), b=3, beta_outer=0.34, L0=0.4)
    for threads in (1, os.cpu_count()):
        os.environ["OPENBLAS_NUM_THREADS"] = str(threads)
        with multiprocessing.get_context("spawn").Pool(2) as pool:
            print(f"BLAS threads {threads}:", pool.map(walk, [20, 20])[0])


def part_sweep() -> None:
    sweep(f"{BOTH_BRANCHES}:20000")
    one, two = (sweep(f"{BOTH_BRANCHES}:200000", ranks=ranks) for ranks in (1, 2))
    print(f"two ranks: {one.seconds / two.seconds:.2f} times as fast")
    print(f"ratio to the floor: {one.seconds / floor(dx.solve(b=2), one):.2f}")
    print(f"a solution: {papers_method() * one.solutions / one.seconds:,.0f} times the paper's")
    sweep("2.2:16:20000", "--family", "extended")


def part_scale() -> None:
    for count in (100_000, 1_000_000):
        sweep(f"{BOTH_BRANCHES}:{count}", "--no-profiles", ranks=2)
    sweep(f"{BOTH_BRANCHES}:20000", ranks=32, verify=True)


def part_dense() -> None:
    dense = sweep("1.9564:2.2588:20000", "--beta-outer", "0.34", "--L0", "0.4")
    model = dx.solve(b=2.1, beta_outer=0.34, L0=0.4)
    print(f"ratio to the floor: {dense.seconds / floor(model, dense):.2f}")


def part_grid() -> None:
    grid = ("--beta-outer=-0.5:0.75:6", "--L0", "0.2,0.5,2,10")
    start_up = [sweep("2,3", ranks=ranks).seconds for ranks in (1, 2)]
    one, two = (sweep("0.8:4:500", *grid, ranks=n).seconds - start_up[n - 1] for n in (1, 2))
    print(f"two ranks, start-up aside: {one / two:.2f} times as fast")


def part_sparse() -> None:
    few = sweep("2:4:5", "--beta-outer", "0.1,0.3,0.5", "--L0", "0.2,0.5,2,10")
    print(f"a curve of five values, start-up included: {few.seconds / 12:.2f} s")


def part_memory() -> None:
    for betas, L0s in (("0.1,0.5", "0.2,10"), ("0.1:0.5:10", "0.2,0.5,2,10")):
        sweep("0.8:4:500", "--beta-outer", betas, "--L0", L0s, ranks=2)


if __name__ == "__main__":
    parts = {name[5:]: part for name, part in globals().items() if name.startswith("part_")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    parser.add_argument("--beside", metavar="PYTHON", help="repeat each part with its version")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    names = arguments.parts or list(parts)
    if len(names) == 1 and not arguments.beside:
        parts[names[0]]()
    else:  # each in a process that has solved nothing yet
        for name in names:
            for python in filter(None, (sys.executable, arguments.beside)):
                print(f"--- {name}, with {python}", flush=True)
                subprocess.run([python, __file__, name], check=True)
