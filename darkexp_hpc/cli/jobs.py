"""Write the SLURM job scripts into a folder. A script that you have changed is left alone."""

import argparse
from pathlib import Path

from darkexp_hpc.errors import InputError, refusing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="it is made if need be")


def run(options: argparse.Namespace) -> int:
    folder = options.folder.expanduser()
    # In a checkout this is a link to jobs/, and a wheel has the files themselves.
    scripts = (Path(__file__).parent.parent / "jobs").glob("*.s*")
    contents = {folder / script.name: script.read_bytes() for script in sorted(scripts)}
    with refusing(f"cannot write the job scripts to {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
        changed = [f.name for f, ours in contents.items() if f.exists() and f.read_bytes() != ours]
        for file in (file for file in contents if not file.exists()):
            file.write_bytes(contents[file])
            file.chmod((mode := file.stat().st_mode) | (mode & 0o444) >> 2)
    if changed:
        raise InputError(
            f"{folder} has other versions of {', '.join(changed)}, which are left alone; "
            "remove them first, or choose another folder"
        )
    print(f"{folder} has {', '.join(file.name for file in contents)}")
    return 0
