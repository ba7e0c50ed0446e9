#!/bin/bash
# Verify a store, requeueing until that is done, and then show what it holds:
#
#   sbatch -A ACCOUNT -p PARTITION -n 64 jobs/post.sbatch family.zarr
#
#SBATCH --job-name=darkexp-post
#SBATCH --time=00:30:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=darkexp-%j.out
set -u

store=${1:?usage: sbatch post.sbatch STORE}

PATH+=${SLURM_DARKEXP_BIN:+:$SLURM_DARKEXP_BIN} # from submit.sh; it survives --export=NONE
if ! functions=$(darkexp slurm-functions); then
    echo "darkexp is not on the PATH; activate its environment, and submit with --export=ALL" >&2
    exit 2
fi
eval "$functions"

# A check may take longer than its sweep, whose time limit it is given.
export DARKEXP_MOST_REQUEUES=$((10 * ${DARKEXP_MOST_REQUEUES:-100}))
run_until_done verify --checkpoint "darkexp-$SLURM_JOB_ID.verify" "$@"
status=$?
darkexp info "$store" || exit
exit "$status"
