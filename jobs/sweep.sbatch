#!/bin/bash
# A sweep that requeues itself until it is done. Its arguments are those of `darkexp sweep`:
#
#   sbatch -A ACCOUNT -p PARTITION jobs/sweep.sbatch --b 1.64:10:1000000 -o family.zarr
#
# Submit it from a shell in which `darkexp` works. Options to sbatch override the lines below.
# Set DARKEXP_MPI to choose the plugin for `srun --mpi=` yourself.
#
#SBATCH --job-name=darkexp-sweep
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=darkexp-%j.out
set -u

readonly STOPPED=75 KILLED_BY_USR1=138
readonly MOST_REQUEUES=100 # a time limit inside the warning's 60 s would requeue for ever

# SLURM's warning goes straight to the ranks. One sent with `scancel --batch` comes here instead.
trap 'warned=true; scancel --signal=USR1 "$SLURM_JOB_ID"' USR1

if ! command -v darkexp >/dev/null; then
    echo "darkexp is not on the PATH; activate its environment, and submit again" >&2
    exit 2
fi
plugin=${DARKEXP_MPI:-$(darkexp srun-plugin)} || exit

# With --wait, a rank that dies does not leave the others waiting until the time limit.
srun --mpi="$plugin" --wait=30 darkexp sweep "$@" &
step=$!
while true; do
    warned=false
    wait "$step"
    status=$?
    $warned || break # the trap cut the wait short
done

# The warning kills a rank that is still starting. A job that was cancelled or pre-empted is
# no longer running, and its fate is SLURM's to decide.
if ((status == STOPPED || status == KILLED_BY_USR1)) && ((${SLURM_RESTART_COUNT:-0} < MOST_REQUEUES)) &&
    [[ $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T) == RUNNING ]]; then
    echo "Requeueing job $SLURM_JOB_ID to finish the sweep"
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
