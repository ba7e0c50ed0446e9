"""Pickles of every release load, and new ones name nothing private."""

import copy
import io
import lzma
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import darkexp_hpc as dx
from tests.released.make_pickles import values_of
from tests.support import close

HERE = Path(__file__).parent


def load(version):
    return pickle.loads(lzma.decompress((HERE / f"{version}.pickle.xz").read_bytes()))


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def released(request):
    return load(request.param)


def test_they_give_what_they_gave(released):
    things, values = released
    for name, thing in things.items():
        assert values_of(thing) == close(values[name], 1e-9), name


def test_a_fit_has_all_of_todays_fields(released):
    fit = released[0]["fit"]
    assert fit.cost == close(-2 * fit.log_likelihood(fit.best), 1e-3)
    assert fit.m200.value == close(fit.halo.virial().mass, 1e-3)
    assert fit.converged is None
    assert "chi2" in repr(fit)


def test_new_pickles_name_one_public_function(released):
    names = set()

    class Watchful(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    things = released[0]
    for again in (Watchful(io.BytesIO(pickle.dumps(things))).load(), copy.deepcopy(things)):
        for name, thing in things.items():
            assert values_of(again[name]) == values_of(thing), name
    assert {name for name in names if "darkexp" in name} == {"darkexp_hpc.restore_pickled"}


def test_a_solution_on_other_nodes_is_solved_again():
    model = dx.solve(b=1.8, branch=2)
    restore, (kind, state) = pickle.dispatch_table[dx.Solution](model)
    again = restore(kind, state | {"grid": [-9, 9, 1, 4], "states": state["states"][:, :21]})
    assert values_of(again) == close(values_of(model), 1e-9)


def test_they_load_where_the_package_is_not_yet_imported():
    code = "import lzma, pickle, sys; print(pickle.load(lzma.open(sys.argv[1]))[0]['halo'].G)"
    command = [sys.executable, "-c", code, HERE / "0.1.0.pickle.xz"]
    assert subprocess.check_output(command, text=True) == "1.0\n"
