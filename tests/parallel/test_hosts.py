"""Three "hosts" on this machine, between which MPICH sends its messages over loopback TCP."""

import signal
import sys

import pytest

import darkexp_hpc as dx
from darkexp_hpc.sweep.values import from_specs
from tests.support import (
    DARKEXP,
    assert_same_solutions,
    fingerprint,
    holding,
    launcher,
    load,
    run,
    spawn,
    wait_until_held,
)

pytestmark = [pytest.mark.mpi, pytest.mark.slow]

TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "tcp,self",
    "UCX_NET_DEVICES": "lo",
}


@pytest.fixture(scope="module")
def mpirun():
    words = launcher(3)
    if "HYDRA" not in run([words[0], "--version"]).stdout:
        pytest.skip("only MPICH's mpirun takes addresses on loopback for separate hosts")
    hosts = "127.0.0.1,127.0.0.2,127.0.0.3"
    return [*words, "-launcher", "fork", "-localhost", "127.0.0.1", "-hosts", hosts]


def test_the_ranks_share_no_memory(mpirun):
    script = """
from mpi4py import MPI
sizes = MPI.COMM_WORLD.allgather(MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size)
assert sizes == [1, 1, 1], sizes
"""
    result = run([*mpirun, sys.executable, "-c", script], TCP)
    assert result.returncode == 0, result.stderr


def test_a_sweep_stops_resumes_and_verifies(mpirun, tmp_path):
    store, spec = tmp_path / "a.zarr", "1.6:2.2:512"
    sweep = [*mpirun, *DARKEXP, "sweep", "--b", spec, "-o", store]
    with spawn(sweep, TCP | holding(tmp_path)) as job:
        try:
            wait_until_held(tmp_path, "sweep", 3)
            kept = fingerprint(store / "status", "*[0-9]")
        finally:
            job.send_signal(signal.SIGUSR1)
        assert "stopped by a signal" in job.communicate(timeout=120)[0]
    assert job.returncode == 75
    assert len(kept) >= 3

    resumed = run(sweep, TCP)
    assert resumed.returncode == 0, resumed.stderr
    assert "Resuming" in resumed.stderr
    assert "on 3 ranks" in resumed.stdout
    assert kept.items() <= fingerprint(store / "status").items()

    assert " is sound" in run([*mpirun, *DARKEXP, "verify", store], TCP).stdout
    ours, serial = load(store), load(dx.run_sweep(from_specs([spec]), tmp_path / "b.zarr"))
    assert (ours.status == serial.status).all()
    assert_same_solutions(ours, serial)
