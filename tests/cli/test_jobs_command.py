"""`darkexp jobs`."""

import os

from darkexp_hpc.cli.main import main
from tests.support import ROOT


def test_it_writes_the_scripts_and_spares_those_that_were_changed(tmp_path, capsys):
    folder = tmp_path / "my jobs"
    assert main(["jobs", str(folder)]) == main(["jobs", str(folder)]) == 0
    ours = {file.name: file.read_text() for file in (ROOT / "jobs").iterdir()}
    assert {file.name: file.read_text() for file in folder.iterdir()} == ours
    assert os.access(folder / "submit.sh", os.X_OK)

    (folder / "sweep.sbatch").write_text("mine")
    assert main(["jobs", str(folder)]) == main(["jobs", str(folder / "submit.sh")]) == 2
    assert "other versions of sweep.sbatch" in capsys.readouterr().err
    assert (folder / "sweep.sbatch").read_text() == "mine"
