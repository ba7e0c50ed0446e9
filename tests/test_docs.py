"""The manual's Python runs as it is written."""

import re

import numpy as np
import pytest

import darkexp_hpc as dx
from tests.support import ROOT, close


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {}
        for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
            exec(code, names)
        return names

    return run


def test_readme(run_page):
    dx.run_sweep([2], "grid.zarr", beta_outer=0.5, L0=2)
    assert run_page("README.md")["halo"].mass == 1e10


def test_example(run_page, tmp_path):
    pytest.importorskip("galpy")
    names = run_page("docs/example.md")
    start = np.sum(names["velocities"][0] ** 2) / 2
    start += names["halo"].potential(np.linalg.norm(names["positions"][0]))
    assert names["orbit"].E(names["times"][-1]) == close(start, 1e-5)
    assert (tmp_path / "example.png").exists()


@pytest.mark.slow
def test_anisotropy(run_page):
    """Its table is what its code gives."""
    halo_with = run_page("docs/anisotropy.md")["halo_with"]
    text = (ROOT / "docs/anisotropy.md").read_text("utf-8").replace("−", "-")
    rows = re.findall(r"^\|((?: [-.\d]+ \|){11})$", text, re.MULTILINE)
    assert len(rows) == 8
    for b, branch, *pair, kappa, centre, inner, outer, half, edge, peak in (
        map(float, row.split("|")[:-1]) for row in rows
    ):
        ours, isotropic = halo_with(b, branch, *pair), halo_with(b, branch)
        r = np.array([0, 0.3, 1]) * isotropic.r_half
        found = [ours.model.kappa, *ours.density(r) / isotropic.density(r)]
        found += [getattr(ours, n) / getattr(isotropic, n) for n in ("r_half", "r_edge", "v_max")]
        assert found == pytest.approx([kappa, centre, inner, outer, half, edge, peak], abs=0.005)


@pytest.mark.slow
def test_grids(run_page):
    names = run_page("docs/grids.md")
    assert names["ds"].concentration.notnull().sum() > 100
    assert names["b1"].dims == ("beta_outer", "L0")


def test_families(run_page):
    assert len(run_page("docs/families.md")["ax"].lines) == 5


def test_fitting(run_page):
    assert run_page("docs/fitting.md")["fit"].halo.v_max == close(50, 1e-3)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\w]\(([\w/]+\.\w+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
