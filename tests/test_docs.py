"""The manual's code runs as it is written. `make docs` runs its notebook."""

import json
import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import h5py
import pytest
import xarray as xr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main, make_parser
from tests.support import ROOT, close, launcher, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def execute(page):
        names = {}
        for code in blocks(page, "python"):
            exec(code, names)
        return names

    return execute


@pytest.mark.slow
@pytest.mark.mpi
def test_readme(run_page, tmp_path):
    """Its shell commands, then its Python. CI runs the `make` ones, and a test has `reproduce`."""
    lines = "".join(blocks("README.md", "sh")).splitlines()
    script = "\n".join(
        line for line in lines if not line.startswith(("make ", "source ", "darkexp reproduce"))
    )
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    script = script.replace("mpirun -n 2", shlex.join(launcher(2)))
    result = run(["bash", "-ex", "-c", script], {"PATH": path})
    assert result.returncode == 0, result.stderr
    names = run_page("README.md")
    point = names["ds"].sel(b=10, beta_outer=0.25, L0=2, branch=1)
    assert point["v_peak"].item() == close(point.darkexp.solution().vmax2 ** 0.5, 1e-9)
    assert names["halo"].mass == 1e10
    assert (tmp_path / "halo.hdf5").exists()
    assert list(tmp_path.glob("figures/*.png"))


def test_every_command_that_is_shown_parses():
    parser, count = make_parser(), 0
    for page in PAGES:
        text = page.read_text("utf-8").replace("\\\n", "")
        for command in re.findall(
            r"^ *(?:mpirun (?:-n \d+ )?)?darkexp (.* -.*)", text, re.MULTILINE
        ):
            parser.parse_args(shlex.split(command, comments=True))
            count += 1
    assert count > 10


def test_upgrading(store, tmp_path, monkeypatch):
    """Its lines of Python, but for that of ranks, which the program for 0.1.0 has."""
    monkeypatch.chdir(tmp_path)
    curve = ROOT / "tests/fitting/cases/reference.csv"
    assert main(["fit", str(curve), "--model", "nfw", "-o", "fits.zarr"]) == 0
    dx.Halo(dx.solve(2), mass=1e10, r_minus2=5).write_particles("halo.hdf5", 10)
    text = (ROOT / "docs/upgrading.md").read_text("utf-8")
    lines = re.findall(r"\| `((?!dx|sbatch)[^`]*)` \|$", text, re.MULTILINE)
    with h5py.File("halo.hdf5") as file:
        names = {"json": json, "ds": dx.open_sweep(store), "header": file["Header"]}
        names["priors"] = xr.open_zarr("fits.zarr").attrs["priors"]
        found = [eval(line, names) for line in lines]
    assert [type(value) for value in found] == [dict, dict, bool, float]


@pytest.mark.slow
def test_anisotropy(run_page):
    """Its table is what the example gives."""
    run_page("docs/anisotropy.md")
    example = runpy.run_path(ROOT / "examples/anisotropy.py", run_name="__main__")
    assert Path("anisotropy.png").exists()
    text = (ROOT / "docs/anisotropy.md").read_text("utf-8").replace("−", "-")
    rows = re.findall(r"^\|((?: [-.\d]+ \|){11})$", text, re.MULTILINE)
    for model, row in zip(example["MODELS"], rows, strict=True):
        printed = list(map(float, row.split("|")[:-1]))
        assert printed == pytest.approx([*model, *example["row"](*model)], abs=0.005)


@pytest.mark.slow
def test_measures(run_page):
    names = run_page("docs/measures.md")
    assert names["ds"].concentration.notnull().sum() > 100
    assert names["b1"].dims == ("beta_outer", "L0")


@pytest.mark.slow
def test_energies(run_page):
    assert run_page("docs/energies.md")["fit"].phi0 == close(4.5, 0.05)


def test_families(run_page):
    assert len(run_page("docs/families.md")["ax"].lines) == 5


def test_fitting(run_page):
    assert run_page("docs/fitting.md")["fit"].halo.v_max == close(50, 1e-3)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\w]\(([\w/]+\.\w+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
