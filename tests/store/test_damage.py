"""Any one file or folder of a store may be lost or cut short."""

import json
import os
import shlex
import shutil
import stat
import warnings
from pathlib import Path

import pytest
import xarray as xr

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from darkexp_hpc.store import folder
from darkexp_hpc.store.damage import survey
from darkexp_hpc.store.folder import LOCK
from darkexp_hpc.store.reader import StoreReader
from tests.support import DARKEXP, fingerprint, load, run

B = [1.5, 2]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    shutil.unpack_archive(Path(__file__).with_name("format1.zip"), folder)
    paths = {kind: folder / f"{kind}.zarr" for kind in ("format 1", "format 2")}
    for kind, path in paths.items():
        sweep(path, kind)
    return paths | {"released": folder / "cored.zarr"}


@pytest.fixture(scope="module", autouse=True)
def importable_measure():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent)
        yield


def sweep(path, kind):
    grid = {"beta_outer": [0], "L0": [1, 2], "measure": "pinned_measure:measure"}
    dx.run_sweep(B, path, progress=False, **grid if kind == "format 2" else {})


def cut(file):
    os.truncate(file, file.stat().st_size // 2)


def remove(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def harms(store):
    for path in sorted(store.rglob("*")):
        for harm in (remove,) if path.is_dir() else (remove, cut):
            yield str(path.relative_to(store)), harm


def assert_whole(path, original):
    """To xarray alone, with and without the root's copy of the metadata."""
    assert {p.relative_to(path) for p in path.rglob("*")} == {
        p.relative_to(original) for p in original.rglob("*")
    }
    for group in (None, "landmarks", "seams"):
        expected = load(original, group)
        for consolidated in (True, False):
            found = xr.open_zarr(path, group=group, chunks=None, consolidated=consolidated)
            xr.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    lost = {"command": ""}  # the release kept no second copy of that
    assert load(path).attrs | lost == load(original).attrs | lost


def is_noticed_and_mended(original, path, kind, name, harm, capsys, by_rerun=False):
    shutil.rmtree(path, ignore_errors=True)
    harm(shutil.copytree(original, path) / name)
    capsys.readouterr()
    assert main(["verify", str(path)]) == 1
    said = capsys.readouterr()
    if name in ("b", "b/c.0"):
        assert "values of b, in b/, are lost" in said.err
        assert main(["verify", "--repair", str(path)]) == 1
        by_rerun = True
    else:
        assert any(line.startswith(name) for line in said.out.splitlines())
        assert main(["info", str(path)]) == 0
        assert "damaged" in capsys.readouterr().out
        with pytest.warns(UserWarning, match="is damaged"):
            ds = dx.open_sweep(path).load()
        solved, truth = ds.status == 1, load(original)
        xr.testing.assert_equal(ds.where(solved), truth.where(solved))
    if by_rerun:
        sweep(path, kind)
    else:
        assert main(["verify", "--repair", str(path)]) == 0
    assert main(["verify", str(path)]) == 0


TYPICAL = [
    ("zarr.json", cut),
    ("x/zarr.json", cut),
    ("G", remove),
    ("status", remove),
    ("b/c.0", remove),
    ("s/c.0", cut),
    ("landmarks", remove),
    ("seams", remove),
    ("seams/mismatch/c.0", cut),
]


KINDS = ["released", "format 1", "format 2"]


@pytest.mark.parametrize(
    ("kind", "name", "harm"), [(KINDS[k % 3], *each) for k, each in enumerate(TYPICAL)]
)
def test_every_reader_notices_typical_damage(originals, tmp_path, capsys, kind, name, harm):
    path = tmp_path / "a.zarr"
    is_noticed_and_mended(originals[kind], path, kind, name, harm, capsys, kind != "released")
    assert_whole(path, originals[kind])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["released", "format 2"])
def test_every_file_and_folder(originals, tmp_path, capsys, monkeypatch, kind):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    original, path = originals[kind], tmp_path / "a.zarr"
    record = {Path("zarr.json"), Path("seams/zarr.json")}
    for name, harm in harms(original):
        shutil.rmtree(path, ignore_errors=True)
        harm(shutil.copytree(original, path) / name)
        status, said = main(["verify", "--repair", str(path)]), capsys.readouterr()
        if name in ("b", "b/c.0"):
            assert (status, "values of b, in b/, are lost" in said.err) == (1, True)
            continue
        assert status == 0, (name, said.err)
        assert any(line.startswith(name) for line in said.out.splitlines()), name
        found = survey(StoreReader(path))
        assert found.finished and not found.faults, name
        for file in (file for file in original.rglob("*") if file.is_file()):
            if (inside := file.relative_to(original)) not in record:
                assert (path / inside).stat().st_size == file.stat().st_size, (name, inside)
                assert file.name != "zarr.json" or (path / inside).read_text() == file.read_text()


def test_a_grid_that_has_lost_both_copies_of_its_record(originals, tmp_path, capsys):
    path = shutil.copytree(originals["format 2"], tmp_path / "a.zarr")
    cut(path / "zarr.json")
    cut(path / "seams/zarr.json")
    assert main(["verify", "--repair", str(path)]) == 1
    assert "zarr.json and seams/zarr.json, are lost" in capsys.readouterr().err
    assert load(dx.run_sweep([3], path, overwrite=True)).b == 3


def test_profiles_outlive_their_metadata(store, clean_store):
    (store / "x/zarr.json").unlink()
    (store / "mass/c.0.3").unlink()
    assert main(["verify", "--repair", str(store)]) == 0
    assert_whole(store, clean_store)


def test_a_purged_chunk_is_not_read_as_solved(store, clean_store, spec, capsys):
    (store / "mass/c.0.3").unlink()
    with pytest.warns(UserWarning, match=r"mass/c\.0\.3.*8 points pending"):
        ds = dx.open_sweep(store)
    assert not ds.attrs["complete"]
    assert (ds.mass.notnull() == (ds.status == 1)).all()
    assert main(["info", "--json", str(store)]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["complete"], facts["damaged"], facts["pending"]) == (False, ["mass/c.0.3"], 8)
    before = fingerprint(store / "eta")
    assert main(["sweep", "--b", spec, "-o", str(store)]) == 0
    assert len(fingerprint(store / "eta").items() - before.items()) == 1
    assert_whole(store, clean_store)


def test_a_chunk_that_fails_its_checksum_is_named_when_it_is_read(store, tmp_path, capsys):
    file = store / "mass/c.0.3"
    file.write_bytes(bytes(file.stat().st_size))  # as a power cut leaves it
    assert main(["plot", str(store), "-o", str(tmp_path / "figures")]) == 1
    assert "mass/c.0.3 fails its checksum" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["released", "format 1"])
def test_a_store_without_its_attributes_is_still_ours(originals, tmp_path, kind):
    path = shutil.copytree(originals[kind], tmp_path / "a.zarr")
    with warnings.catch_warnings(action="ignore"):
        dx.open_sweep(path).darkexp.radii().to_zarr(path, mode="a")
    other = shutil.copytree(path, tmp_path / "other.zarr")
    assert dx.open_sweep(path).attrs["family"] == "cored"
    cut(path / "x_half/zarr.json")
    assert main(["verify", "--repair", str(path)]) == 0
    assert xr.open_zarr(path, consolidated=False).x_half.notnull().sum() == 2
    assert load(path).attrs["complete"] is True
    assert load(dx.run_sweep([3], other, overwrite=True)).b == 3


def test_damage_that_nothing_can_rebuild_is_refused_with_its_cause(store, capsys):
    with warnings.catch_warnings(action="ignore"):
        load(store)[["b"]].isel(b=slice(None, None, -1)).to_zarr(store, mode="a")
    before = fingerprint(store)
    assert main(["verify", "--repair", str(store)]) == 1
    assert "values of b, in b/, have been changed" in capsys.readouterr().err
    assert fingerprint(store) == before


def test_a_file_that_may_not_be_read_is_not_taken_for_damage(store, capsys, monkeypatch):
    def forbidding(name, *arguments, **options):
        if str(name).endswith("mass/c.0.3"):
            raise PermissionError(13, "Permission denied")
        return open(name, *arguments, **options)

    monkeypatch.setattr("darkexp_hpc.store.files.open", forbidding, raising=False)
    assert main(["verify", "--repair", str(store)]) == 1
    assert "mass/c.0.3: Permission denied" in capsys.readouterr().err
    assert (store / "mass/c.0.3").exists()


def test_all_but_the_blocks_is_on_the_disk_before_it_is_renamed_into_place(tmp_path, monkeypatch):
    synced, fsync, replace, path = set(), os.fsync, os.replace, tmp_path / "a.zarr"
    early = []

    def noting(descriptor):
        fsync(descriptor)
        synced.add((os.fstat(descriptor).st_ino, os.fstat(descriptor).st_mtime_ns))

    def is_synced(file):
        return (os.stat(file).st_ino, os.stat(file).st_mtime_ns) in synced

    def checking(source, target, **options):
        if Path(target).is_relative_to(path) and not is_synced(source):
            early.append(Path(target).name)
        replace(source, target, **options)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(os, "replace", checking)
    dx.run_sweep(B, path)
    assert early and not {"zarr.json", "c.0"} & set(early)
    assert all(map(is_synced, [*path.rglob("zarr.json"), *path.rglob("c.0")]))


def test_a_folder_made_beforehand_is_used_as_it_is(tmp_path):
    path = tmp_path / "a.zarr"
    (path / "lost+found").mkdir(parents=True)
    path.chmod(0o2750)
    before = path.stat()
    for b in (2, 3):
        assert dx.open_sweep(dx.run_sweep([b], path, overwrite=True)).b == b
        assert (path.stat().st_ino, path.stat().st_mode) == (before.st_ino, before.st_mode)
        assert (path / "mass").stat().st_mode & stat.S_ISGID  # so it was made inside
        assert (path / "lost+found").is_dir()
        assert not list(path.glob(".*"))


def test_the_lock_goes_inside_where_there_is_no_room_beside(tmp_path, monkeypatch):
    monkeypatch.setattr(os.path, "ismount", lambda path: True)
    monkeypatch.setattr(folder, "PATIENCE", 0)
    (path := tmp_path / "a.zarr").mkdir()
    with folder.claim(path):
        assert list(tmp_path.rglob("*")) == [path, path / LOCK]
        with pytest.raises(dx.DarkexpError, match="another job"):
            dx.run_sweep([2], path)
    assert dx.open_sweep(dx.run_sweep([2], path)).attrs["complete"]


@pytest.mark.slow
def test_a_mount_point_in_a_folder_that_cannot_be_written(tmp_path):
    if not shutil.which("unshare") or run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("no mount namespaces here")
    sweep = shlex.join([*DARKEXP, "sweep", "--overwrite", "-o", "site/a.zarr", "--b"])
    script = f"""
        mkdir site; mount -t tmpfs none site; mkdir site/a.zarr; mount -o remount,ro site
        mount -t tmpfs none site/a.zarr; {sweep} 2; {sweep} 3; cp -r site/a.zarr .
    """
    result = run(["unshare", "-rm", "sh", "-ec", script], cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert dx.open_sweep(tmp_path / "a.zarr").b == 3
