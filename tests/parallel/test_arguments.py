"""What every command's parser has in common."""

import pytest

from darkexp_hpc.cli.main import COMMANDS, main


@pytest.mark.parametrize("value", ["-0.5", "-5e-1", "-.5", "-inf", "-0.5:0.75:6", "-0.5,0"])
@pytest.mark.parametrize("command", ["solve", "sweep", "sample", "fit"])
def test_a_negative_value_is_no_option(command, value, capsys):
    flag = "--model" if command == "fit" else "--family"
    assert main([command, flag, value]) == 2
    assert f"invalid choice: '{value}'" in capsys.readouterr().err


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_takes_no_mpi(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "--no-mpi" in capsys.readouterr().out
