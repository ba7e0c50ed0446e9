#!/bin/bash
# The study of docs/stability.md, in about 50 CPU-minutes. Submit it from this folder:
#
#   sbatch -A ACCOUNT -p PARTITION -n 32 stability.sbatch
#
# Without SLURM, put `mpirun -n 2 darkexp` in place of `run_until_done`.
#
#SBATCH --job-name=darkexp-stability
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=darkexp-%j.out
set -u
eval "$(darkexp slurm-functions)"

# With --extend, a command adds only what the store lacks, so a requeued job may repeat both.
study=(--measure evolve:evolve --extend --same-measure -o stability.zarr)

# A coarse grid, with isotropic controls; then more values of b where the outcome changes.
run_until_done sweep "${study[@]}" --b 2,2.2,2.6,4,30,1000 \
    --beta-outer -0.5,0,0.15,0.34,0.5,0.75 --L0 0.2,0.4,1 || exit
run_until_done sweep "${study[@]}" --b 2.8,6,10 || exit

python draw_map.py stability.zarr
