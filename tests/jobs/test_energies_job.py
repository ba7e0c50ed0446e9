"""jobs/energies.sbatch on a real SLURM cluster."""

import pytest

import darkexp_hpc as dx
from tests.support import holding, load, wait_until_held

pytestmark = [pytest.mark.slurm, pytest.mark.slow]


def test_it_requeues_itself_and_resumes(slurm, tmp_path):
    halo = dx.Halo(dx.solve(b=2), mass=1e10, r_minus2=5)
    files = [tmp_path / f"halo{k}.txt" for k in range(8)]
    for seed, file in enumerate(files):
        halo.write_particles(file, 600, rng=seed)
    words = ("energies", *files, "-o", "fits.zarr")
    (job,) = slurm.submit("-n", 2, "--", *words, env=holding(tmp_path))
    wait_until_held(tmp_path, "energies", 2)
    assert slurm("scancel", "--signal=USR1", job).returncode == 0
    assert slurm.outcome(job) == "COMPLETED", slurm.log(job)
    assert "which has 6 fits" in slurm.log(job)
    assert load(tmp_path / "fits.zarr").phi0.notnull().all()
