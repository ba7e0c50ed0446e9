"""Files and snapshots give what the same particles give as arrays."""

import struct
import sys

import h5py
import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

import darkexp_hpc as dx
from tests.support import close

pynbody = pytest.importorskip("pynbody")
pytestmark = [pytest.mark.usefixtures("quick"), pytest.mark.filterwarnings("ignore:::pynbody")]

A, H, MATTER, BOX = 0.25, 0.7, 0.3, 5000.0


def write_gadget(path, types, units=True, **header):
    """GADGET's layout, from {type: (positions, velocities, masses)}."""
    with h5py.File(path, "w") as file:
        counts = [len(types[k][0]) if k in types else 0 for k in range(6)]
        file.create_group("Header").attrs.update(
            header,
            NumPart_ThisFile=counts,
            NumPart_Total=counts,
            MassTable=np.zeros(6),
            NumFilesPerSnapshot=1,
        )
        if units:
            file.create_group("Units").attrs.update(
                UnitLength_in_cm=3.085678e21, UnitMass_in_g=1.98841e43, UnitVelocity_in_cm_per_s=1e5
            )
        for k, arrays in types.items():
            for name, values in zip(("Coordinates", "Velocities", "Masses"), arrays, strict=True):
                file[f"PartType{k}/{name}"] = values
            file[f"PartType{k}/ParticleIDs"] = sum(counts[:k]) + np.arange(counts[k])
    return path


def write_cosmological(path, mock, stars=0, units=True):
    """In comoving kpc/h and √a km/s, with the halo across the corner of the box."""
    x, v, m = mock
    rate = FlatLambdaCDM(100 * H, MATTER).H(1 / A - 1).to_value("km/(s kpc)")
    arrays = (x * H / A + 5) % BOX, (v - rate * x + 300) / A**0.5, np.full(len(x), m * H / 1e10)
    types = {1: [array[stars:] for array in arrays]}
    types |= {4: [array[:stars] for array in arrays]} if stars else {}
    header = {"Time": A, "Redshift": 1 / A - 1, "BoxSize": BOX, "HubbleParam": H}
    return write_gadget(path, types, units, Omega0=MATTER, OmegaLambda=1 - MATTER, **header)


def write_tipsy(path, x, v, m, softening):
    rows = np.c_[np.full(len(x), m), x, v, np.full(len(x), softening), np.zeros(len(x))]
    header = struct.pack(">d6i", 1, len(x), 3, 0, len(x), 0, 0)
    path.write_bytes(header + rows.astype(">f4").tobytes())
    return path


@pytest.mark.parametrize("name", ["halo.hdf5", "halo.txt"])
def test_our_own_files_need_no_options(name, halo, mock, tmp_path):
    halo.write_particles(path := tmp_path / name, 10_000, rng=1, r_max=200, box=1000)
    fit = dx.fit_energies(path)
    assert fit.phi0 == close(dx.fit_energies(*mock).phi0, 2e-3)
    assert (len(fit.notes), fit.isolated) == (1, False)

    dx.Halo(dx.solve(b=2), mass=1e10, r_minus2=5).write_particles(path, 10_000, rng=1)
    fit = dx.fit_energies(str(path))
    assert (fit.isolated, fit.halo.model.family) == (True, "cored")
    assert (fit.phi0, fit.halo.mass) == close((2.785, 1e10), 0.1)


def test_text_in_nbody_units_and_as_editors_save_it(tmp_path):
    path = tmp_path / "halo.dat"
    dx.Halo(dx.solve(b=2), mass=1, r_minus2=1, G=1).write_particles(path, 2000, rng=1)
    fit, text = dx.fit_energies(path), path.read_text()
    assert (fit.G, fit.virial_ratio) == close((1, 1), 0.05)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text + "\n", encoding, newline="\r\n")
        assert dx.fit_energies(path).phi0 == fit.phi0
    for damaged in (text[:-70], text.replace("x y z", "y x z"), text[:60], text + "a b c\n"):
        path.write_text(damaged)
        with pytest.raises(dx.InputError, match=r"halo\.dat: .*damaged or edited"):
            dx.fit_energies(path)


def test_a_cosmological_snapshot(mock, fit, tmp_path):
    path = write_cosmological(tmp_path / "snap.hdf5", mock)
    found = dx.fit_energies(path, r_max=190)
    assert (found.phi0, found.halo.mass) == close((fit.phi0, fit.halo.mass), 3e-3)
    assert found.centre == pytest.approx(np.add(fit.centre, 5 * A / H), abs=0.02)
    assert found.notes == ()
    assert "200 times the critical" in dx.fit_energies(path).notes[0]

    snapshot = pynbody.load(path)
    before = snapshot["pos"].copy()
    assert dx.fit_energies(snapshot, r_max=190).phi0 == found.phi0
    assert (snapshot["pos"] == before).all() and snapshot["pos"].units == before.units
    arrays = (snapshot[name] for name in ("pos", "vel", "mass"))
    assert "No Hubble flow" in dx.fit_energies(*arrays, r_max=190).notes[0]
    snapshot.physical_units()
    assert dx.fit_energies(snapshot, r_max=190).phi0 == close(found.phi0, 1e-4)
    with pytest.raises(dx.InputError, match="states its units"):
        dx.fit_energies(snapshot, G=1)


def test_the_tracer_of_a_snapshot_or_a_group_is_its_dark_matter(mock, tmp_path):
    expected = dx.fit_energies(*mock, tracer=np.arange(10_000) >= 3000, r_max=190)
    snapshot = pynbody.load(write_cosmological(tmp_path / "snap.hdf5", mock, stars=3000))
    snapshot["grp"] = (np.arange(10_000) > 0).astype(int)
    for source in (snapshot, group := snapshot.halos()[1]):
        fit = dx.fit_energies(source, r_max=190)
        assert (fit.phi0, fit.mass) == close((expected.phi0, expected.mass), 5e-3)
        assert any("not a complete sphere" in note for note in fit.notes) == (source is group)


def test_units_that_pynbody_assumes_are_named(mock, fit, tmp_path):
    path = write_cosmological(tmp_path / "s.hdf5", mock, units=False)
    with pytest.raises(dx.InputError, match=r"too few particles.*pynbody assumes Mpc"):
        dx.fit_energies(path, r_max=190)
    with pytest.raises(dx.InputError, match="cannot fix comoving units"):
        dx.fit_energies(path, G=43009)
    snapshot = pynbody.load(path)
    snapshot.set_units_system(distance="kpc a h**-1")
    found = dx.fit_energies(snapshot, r_max=190)
    assert (found.phi0, found.notes) == (close(fit.phi0, 3e-3), ())

    snapshot = pynbody.new(dm=10_000)
    snapshot["pos"], snapshot["vel"], snapshot["mass"] = mock
    assert "has no units" in dx.fit_energies(snapshot).notes[0]
    for name, unit in {"pos": "pc", "vel": "km s**-1", "mass": "1e-3 Msol"}.items():
        snapshot[name].units = unit
    found = dx.fit_energies(snapshot, r_max=0.19)
    assert (found.phi0, found.notes) == (close(fit.phi0, 1e-3), ())


def test_a_binary_gadget_file_states_no_units(mock, fit, tmp_path):
    x, v, m = mock
    header = struct.pack(
        "6i6d2d2i6i2i", 0, len(x), *[0] * 5, m / 1e10, *[0] * 9, len(x), *[0] * 5, 1
    )
    blocks = [header.ljust(256, b"\0"), *(a.astype("f4").tobytes() for a in (x, v, x[:, 0]))]
    marks = [struct.pack("i", len(block)) for block in blocks]
    (path := tmp_path / "snap").write_bytes(
        b"".join(map(bytes.join, blocks, zip(marks, marks, strict=True)))
    )
    with pytest.raises(dx.InputError, match="pynbody assumes"):
        dx.fit_energies(path)
    found = dx.fit_energies(path, G=fit.G * 1e10, r_max=190)
    assert (found.phi0, found.notes) == (close(fit.phi0, 1e-3), ())


def test_tipsy_is_in_its_own_units_unless_a_parameter_file_has_them(mock, fit, tmp_path):
    x, v, m = mock
    (folder := tmp_path / "run" / "outputs").mkdir(parents=True)
    speed = (fit.G * 1e12 / 100) ** 0.5
    path = write_tipsy(folder / "halo.std", x / 100, v / speed, m / 1e12, softening=0.03)
    found = dx.fit_energies(path, r_max=1.9)
    assert (found.G, found.phi0, found.mass) == close((1, fit.phi0, fit.mass / 1e12), 1e-3)
    assert "its own, with G = 1" in found.notes[0]
    assert "No Hubble flow" in found.notes[1]
    assert "give softening=0.03" in found.notes[2]
    assert len(dx.fit_energies(path, r_max=1.9, softening=0, hubble=0).notes) == 1
    assert len(dx.fit_energies(path, r_max=1.9, softening=0.03, G=1).notes) == 0

    (folder / "run.param").write_text("dKpcUnit = 100\ndMsolUnit = 1e12\n")
    found = dx.fit_energies(path, r_max=190, softening=0)
    assert (found.G, found.phi0, found.mass) == close((fit.G, fit.phi0, fit.mass), 2e-3)
    assert found.notes == ()


def test_other_files_are_shown_the_call_with_arrays(mock, tmp_path, monkeypatch):
    np.savetxt(text := tmp_path / "other.txt", np.c_[mock[0], mock[1]][:200])
    (empty := tmp_path / "empty.hdf5").touch()
    with h5py.File(foreign := tmp_path / "other.h5", "w") as file:
        file["positions"] = mock[0]
    cut = write_cosmological(tmp_path / "cut.hdf5", mock)
    cut.write_bytes(cut.read_bytes()[:9000])
    call = r"fit_energies\(positions, velocities, masses\)"
    for path in (text, foreign, tmp_path):
        with pytest.raises(dx.InputError, match=call):
            dx.fit_energies(path)
    with pytest.raises(dx.InputError, match="cut short"):
        dx.fit_energies(cut)
    with pytest.raises(dx.InputError, match="is empty"):
        dx.fit_energies(empty)
    with pytest.raises(dx.InputError, match=r"absent\.hdf5: there is no such file"):
        dx.fit_energies(tmp_path / "absent.hdf5")
    monkeypatch.setitem(sys.modules, "pynbody", None)
    with pytest.raises(dx.InputError, match=r"darkexp_hpc\[pynbody\]"):
        dx.fit_energies(cut)
