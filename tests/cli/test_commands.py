import ast
import json
import re
import sys

import pytest

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from tests.support import ROOT, close, reference, run


def strict_json(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_solve(capsys):
    fields = strict_json(capsys, "solve", "--size", "inf")
    assert (fields["size"], fields["branch"]) == ("inf", 2)
    assert fields["b"] == close(reference("landmarks")[1]["b"], 1e-12)
    assert strict_json(capsys, "solve", "--b", 4, "--family", "extended")["mass_defect"] > 0
    assert main(["solve", "--b", "2", "--branch", "2"]) == 0
    assert "159.277096" in capsys.readouterr().out


def test_info(capsys, clean_store):
    facts = strict_json(capsys, "info", clean_store)
    assert (facts["complete"], facts["solved"], facts["no_solution"]) == (True, 107, 27)
    assert main(["info", str(clean_store)]) == 0
    assert "1.631493193" in capsys.readouterr().out


def test_specs_and_a_file_are_merged(tmp_path):
    (tmp_path / "b.txt").write_text("3\n2\n")
    path = tmp_path / "new" / "a.zarr"
    assert main(["sweep", "--b", "2,4", "--b-file", str(tmp_path / "b.txt"), "-o", str(path)]) == 0
    assert dx.open_sweep(path).b.values.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("", "COMMAND"),
        ("solve", "--b"),
        ("solve --b 1.5", "1.63149319"),
        ("solve --b nan", "nan"),
        ("solve --b 2 --N 100", "--method paper"),
        ("solve --size 5 --method paper", "by --b"),
        ("solve --b 2 --method paper --h 1", "below 1"),
        ("sweep --b 1:2 -o a.zarr", "'1:2'"),
        ("sweep --b 2:3:99999999999 -o a.zarr", "10,000,000"),
        ("sweep --b 2e6 -o a.zarr", "out of range"),
        ("sweep --b 2 --family extended -o a.zarr", "2.2 ≤ b ≤ 16"),
        ("sweep --b-file none.txt -o a.zarr", "none.txt"),
        ("sweep --b 2 -o /proc/a.zarr", "cannot write"),
        ("sweep --b 2 -o /dev/null/a.zarr", "cannot write"),
        ("sweep --b 2 -o s3://bucket/a.zarr", "file system"),
        ("info a.zarr", "no store"),
        ("verify /dev", "not a darkexp store"),
        ("plot a.zarr -o figures", "no store"),
        ("reproduce -o /proc/report", "cannot make"),
        ("fit none.dat", "none.dat"),
        ("fit none.dat --upsilon-disk -1", "--upsilon-disk"),
        ("fit none.dat --column speed=V", "'speed'"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(words, phrase, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert phrase in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "spared"),
    [("solve --b 2", "scipy zarr xarray mpi4py"), ("sweep --b 2 -o a.zarr", "xarray matplotlib")],
)
def test_a_command_imports_only_what_it_needs(tmp_path, words, spared):
    result = run(
        [sys.executable, "-X", "importtime", "-m", "darkexp_hpc", *words.split()], cwd=tmp_path
    )
    assert result.returncode == 0
    assert not set(spared.split()) & set(result.stderr.split())


def test_imports_run_one_way():
    layers = [
        "solver",
        "tables",
        "parallel",
        "store",
        "halo",
        "sweep",
        "analysis",
        "fitting",
        "energies",
        "paper",
        "cli",
    ]
    owners = {"mpi4py": "parallel", "zarr": "store"}
    for file in (ROOT / "darkexp_hpc").glob("*/*.py"):
        layer = file.parent.name
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                top, *rest = (getattr(node, "module", None) or node.names[0].name).split(".")
                assert owners.get(top, layer) == layer, file
                if top == "darkexp_hpc" and rest and rest[0] in layers:
                    assert layers.index(rest[0]) <= layers.index(layer), file


def test_every_public_name_is_there_and_documented():
    manual = (ROOT / "docs" / "api.md").read_text()
    for name in dx.__all__:
        assert getattr(dx, name)
        assert re.search(rf":: {name}\b", manual) or name == "__version__"
