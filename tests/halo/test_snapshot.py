"""Files of initial conditions, as other people's readers see them."""

import math
import shutil
import signal
import subprocess
import sys
import time
import warnings

import astropy.units as u
import h5py
import numpy as np
import pytest

import darkexp_hpc as dx
from darkexp_hpc.cli.main import main
from darkexp_hpc.halo import sampling
from darkexp_hpc.parallel import progress
from tests.support import DARKEXP, close

SAMPLE = ("sample", "--b", 2, "--mass", 1e10, "--r-minus2", 5)
COUNT = 2000


def sample(*words):
    with warnings.catch_warnings():
        return main([str(word) for word in words])


@pytest.fixture(scope="module")
def halo():
    return dx.Halo.from_virial(dx.solve(b=4.5, family="extended"), mass=1e12, concentration=10)


@pytest.fixture(scope="module", params=[None, 1000.0])
def written(request, halo, tmp_path_factory):
    """The file, and the positions, velocities and particle mass that it should hold."""
    file, box = tmp_path_factory.mktemp("particles") / "halo.hdf5", request.param
    mass = halo.write_particles(file, COUNT, rng=7, r_max=0.5 * u.Mpc, box=box)
    assert mass == close(halo.enclosed_mass(500) / COUNT, 1e-14)
    positions, velocities = halo.sample(COUNT, rng=7, r_max=500)
    return file, positions + (box or 0) / 2, velocities, mass


def assert_holds(written, positions, velocities, masses, rtol):
    """The readers' own parsecs and solar masses have few digits."""
    for found, expected in zip((positions, velocities, masses), written[1:], strict=True):
        assert len(found) == COUNT
        np.testing.assert_allclose(np.asarray(found), expected, rtol=rtol)


@pytest.mark.slow
def test_pynbody(written):
    pynbody = pytest.importorskip("pynbody")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        snapshot = pynbody.load(written[0])
        snapshot.physical_units()
        assert_holds(written, *(snapshot.dm[name] for name in ("pos", "vel", "mass")), 1e-4)
        assert snapshot["iord"].tolist() == list(range(1, COUNT + 1))
        assert snapshot.properties["time"].in_units("Gyr") == 0


@pytest.mark.slow
def test_swiftsimio(written):
    data = pytest.importorskip("swiftsimio").load(written[0])
    dark = data.dark_matter
    found = dark.coordinates.to("kpc"), dark.velocities.to("km/s"), dark.masses.to("Msun")
    assert_holds(written, *found, 1e-5)
    assert (data.metadata.time, data.metadata.redshift, data.metadata.scale_factor) == (0, 0, 1)
    assert float(data.metadata.boxsize.to("kpc")) == (1000 if written[1].min() > 0 else 0)


@pytest.mark.slow
def test_swiftsimios_masks(written):
    swift = pytest.importorskip("swiftsimio")
    mask = swift.mask(written[0])
    assert len(swift.load(written[0], mask=mask).dark_matter.masses) == COUNT
    plain = {"comoving": True, "scale_factor": 1.0, "scale_exponent": 0}
    bounds = (swift.cosmo_quantity(i, "dimensionless", **plain) for i in (10, 20))
    mask.constrain_property("dark_matter", "particle_ids", *bounds)
    found = swift.load(written[0], mask=mask).dark_matter.coordinates.to("kpc")
    np.testing.assert_allclose(np.asarray(found), written[1][10:20], rtol=1e-5)


@pytest.mark.slow
def test_yt(written):
    boxless = {"bounding_box": [[-500, 500]] * 3} if written[1].min() < 0 else {}
    dataset = pytest.importorskip("yt").load(written[0], **boxless)
    data = dataset.all_data()
    order = np.argsort(data["PartType1", "ParticleIDs"])
    fields = {"Coordinates": "kpc", "Velocities": "km/s", "Masses": "Msun"}
    found = [data["PartType1", name].to(unit)[order] for name, unit in fields.items()]
    assert_holds(written, *found, 1e-5)
    assert dataset.current_time == 0


def test_the_layout_that_gadget_and_swift_read(written):
    with h5py.File(written[0]) as file:
        header, units, dark = file["Header"].attrs, file["Units"].attrs, file["PartType1"]
        assert header["NumPart_Total"].tolist() == [0, COUNT, 0, 0, 0, 0]
        assert all(np.size(header[name]) == 1 for name in ("Time", "Redshift", "BoxSize"))
        length, mass, seconds = (
            units[f"Unit {name}"][0]
            for name in ("length in cgs (U_L)", "mass in cgs (U_M)", "time in cgs (U_t)")
        )
        positions = dark["Coordinates"][:] * length * u.cm.to("kpc")
        velocities = dark["Velocities"][:] * length / seconds / 1e5
        assert_holds(
            written, positions, velocities, dark["Masses"][:] * mass * u.g.to("Msun"), 1e-9
        )
        if header["BoxSize"]:
            assert 0 < positions.min() < positions.max() < header["BoxSize"]


@pytest.mark.parametrize("name", ["halo.h5", "halo.txt"])
def test_a_file_written_in_pieces_holds_the_sample(halo, tmp_path, monkeypatch, name):
    monkeypatch.setattr(sampling, "PARTICLES_AT_ONCE", 40)
    halo.write_particles(str(tmp_path / name), 100, rng=np.random.default_rng(1))
    if name.endswith("txt"):
        table = np.loadtxt(tmp_path / name)
    else:
        with h5py.File(tmp_path / name) as file:
            dark = file["PartType1"]
            table = np.column_stack([dark["Coordinates"], dark["Velocities"], dark["Masses"]])
            table[:, 6] *= 1e10
            assert dark["ParticleIDs"][:].tolist() == list(range(1, 101))
    expected = np.column_stack([*halo.sample(100, rng=1), np.full(100, halo.mass / 100)])
    np.testing.assert_allclose(table, expected, rtol=1e-15)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--v-max 50 --r-half 4", lambda halo: (halo.v_max, halo.r_half) == close((50, 4), 1e-9)),
        (
            "--virial-mass 1e12 --concentration 4 --overdensity vir --redshift 1 --cosmology WMAP9",
            lambda halo: halo.virial("vir", 1, "WMAP9")[::3] == close((1e12, 4), 1e-9),
        ),
    ],
)
def test_a_snapshot_says_how_to_make_it_again(tmp_path, options, expected):
    model = ("--b", 2.2, "--branch", 2, "--beta-outer", 0.34, "--L0", 0.4)
    particles = ("-n", 50, "--r-max", 30, "--box", 60, "-o", tmp_path / "a.hdf5")
    assert sample("sample", *model, *options.split(), *particles) == 0
    with h5py.File(tmp_path / "a.hdf5") as file:
        origin, positions = dict(file["DARKexp"].attrs), file["PartType1/Coordinates"][:]
    again = dx.solve(**{key: origin[key] for key in ("b", "branch", "family", "beta_outer", "L0")})
    halo = dx.Halo(again, mass=origin["mass"], r_minus2=origin["r_minus2"])
    assert (again.beta_outer, again.L0, again.kappa) == (0.34, 0.4, close(origin["kappa"], 1e-9))
    assert expected(halo)
    drawn = halo.sample(50, origin["seed"], origin["r_max"])[0]
    np.testing.assert_allclose(positions, drawn + origin["box"] / 2, rtol=1e-9)


@pytest.mark.filterwarnings("always")
def test_the_command_warns_of_instability_and_of_far_particles(tmp_path, capsys):
    model = ("--size", math.inf, "--beta-outer", 0.75, "--L0", 0.2)
    assert sample("sample", *model, *SAMPLE[3:], "-n", 5, "-o", tmp_path / "a.txt") == 0
    said = capsys.readouterr().err
    assert said.count("kappa = 2.") == 1
    assert "--beta-outer" in said
    assert "--r-max" in said
    assert sample(*SAMPLE, "-n", 5, "-o", tmp_path / "a.txt") == 0
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("-n 0 -o a.txt", "whole number"),
        ("-n 1e15 -o a.txt", "whole number"),
        ("-n 9 -o a.fits", ".hdf5"),
        ("-n 9 -o missing/a.txt", "cannot write"),
        ("-n 9 --seed -1 -o a.txt", "--seed"),
        ("-n 9 --v-max 50 -o a.txt", "exactly two"),
        ("-n 9 --redshift 1 -o a.txt", "--virial-mass with --concentration"),
        ("-n 9 --r-max 0 -o a.txt", "--r-max 0"),
        ("-n 9 --r-max nan -o a.txt", "r_max"),
        ("-n 9 --box 10 -o a.hdf5", "at most 5"),
        ("-n 9 --box -1 -o a.hdf5", "positive"),
    ],
)
def test_bad_options_write_nothing(tmp_path, monkeypatch, capsys, options, phrase):
    monkeypatch.chdir(tmp_path)
    assert sample(*SAMPLE, *options.split()) == 2
    assert phrase in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_file_never_states_units_that_it_lacks(tmp_path):
    halo = dx.Halo(dx.solve(b=2), mass=1, r_half=1, G=1)
    with pytest.raises(dx.DarkexpError, match="G of your own"):
        halo.write_particles(tmp_path / "a.hdf5", 10)
    halo.write_particles(tmp_path / "a.txt", 10)
    assert "kpc" not in (tmp_path / "a.txt").read_text()
    assert np.loadtxt(tmp_path / "a.txt")[:, 6].sum() == close(1, 1e-14)


def test_too_little_room_is_refused_at_once(halo, tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(dx.DarkexpError, match="needs 6 GB"):
        halo.write_particles(tmp_path / "a.hdf5", 1e8)


def test_a_stopped_run_leaves_the_former_file(tmp_path):
    file = tmp_path / "a.txt"
    file.write_text("former")
    with subprocess.Popen([*DARKEXP, *map(str, SAMPLE), "-n", "3e6", "-o", file]) as process:
        while process.poll() is None and not list(tmp_path.glob("*.partial")):
            time.sleep(0.01)
        process.terminate()
    assert process.returncode == 128 + signal.SIGTERM
    assert list(tmp_path.iterdir()) == [file]
    assert file.read_text() == "former"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_the_particles(tmp_path):
    program = (
        "import sys, darkexp_hpc as dx;"
        "dx.Halo(dx.solve(b=2), mass=1e10, r_half=5).write_particles(sys.argv[1], 8e6);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peak = subprocess.check_output([sys.executable, "-c", program, tmp_path / "a.hdf5"])
    (tmp_path / "a.hdf5").unlink()
    assert int(peak) < 400_000  # kB; the particles alone would take 384 MB


def test_a_terminal_gets_a_progress_bar(halo, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "stderr_reaches_a_terminal", lambda: True)
    halo.write_particles(tmp_path / "a.txt", 10)
    assert "/10 [" in capsys.readouterr().err
    halo.write_particles(tmp_path / "a.txt", 10, progress=False)
    assert not capsys.readouterr().err
