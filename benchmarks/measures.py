"""The speed of a quick measure, and how evenly two ranks share one of uneven cost.

    python benchmarks/measures.py [quick] [uneven] [--beside BIN]

BIN is the bin folder of an environment with another version, to be timed in the same run.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODULE = """
import os, time

def quick(model):
    return {"twice": 2 * model.mass}

def uneven(model):
    time.sleep(cost(round(100 * (model.b - 3))))
    return {"twice": 2 * model.mass}

def cost(k):
    return 0.2 if eval(os.environ["SLOW"]) else 0.002
"""
QUICK = {
    "400 values": "--b 1.7:2:400",
    "10,000 values": "--b 1.7:2:10000",
    "10,000 values, no profiles": "--b 1.7:2:10000 --no-profiles",
    "2 × 2 curves of 500 values": "--b 0.8:4:500 --beta-outer -0.3,0.5 --L0 0.5,2",
}
SLOW = {"first": "k < 50", "last": "k >= 950", "middle": "480 <= k < 530", "mixed": "k % 20 == 7"}


def run(folder: Path, words: str, **variables: str) -> tuple[float, str]:
    """The seconds that a command takes on two ranks, and what it prints."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "mine.py").write_text(MODULE)
        command = ["env", *(f"{k}={v}" for k, v in variables.items()), folder / "mpirun", "-n", "2"]
        command += [folder / "darkexp", "sweep", *words.split(), "-o", "a.zarr"]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=scratch, check=True, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["quick", "uneven"])
    parser.add_argument("--beside", type=Path)
    options, ours = parser.parse_args(), Path(sys.executable).parent
    for name, words in QUICK.items() if "quick" in options.parts else ():
        folders = filter(None, (ours, options.beside))
        times = [run(folder, f"{words} --measure mine:quick")[0] for folder in folders]
        print(f"{name:28}", *(f"{seconds:6.1f} s" for seconds in times), flush=True)
    ideal = (50 * 0.2 + 950 * 0.002) / 2
    for name, slow in SLOW.items() if "uneven" in options.parts else ():
        said = run(ours, "--b 3:12.99:1000 --measure mine:uneven", SLOW=slow)[1]
        seconds = float(re.findall(r"Measured .* in (\S+) s", said)[0])
        print(f"slow calls {name:7} {seconds:5.1f} s, {seconds / ideal:.2f} times the ideal")


if __name__ == "__main__":
    main()
