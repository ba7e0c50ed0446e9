#!/bin/bash
# Fit simulated halos, and requeue until all are done. The arguments are those of `darkexp energies`:
#
#   sbatch -A ACCOUNT -p PARTITION -n 64 jobs/energies.sbatch halos/*.hdf5 -o energies.zarr
#
# Submit it from a shell in which `darkexp` works. Options to sbatch override the lines below.
# They ask for no tasks and no memory, since either would clash with other ways to ask.
# Each task holds one file at a time, and needs about 130 bytes a particle.
#
#SBATCH --job-name=darkexp-energies
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=darkexp-%j.out
set -u

PATH+=${SLURM_DARKEXP_BIN:+:$SLURM_DARKEXP_BIN} # from submit.sh; it survives --export=NONE
if ! functions=$(darkexp slurm-functions); then
    echo "darkexp is not on the PATH; activate its environment, and submit with --export=ALL" >&2
    exit 2
fi
eval "$functions"

run_until_done energies "$@"
