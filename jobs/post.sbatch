#!/bin/bash
# Verify a store, then show what it holds:
#
#   sbatch -A ACCOUNT -p PARTITION jobs/post.sbatch family.zarr
#
#SBATCH --job-name=darkexp-post
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=00:30:00
#SBATCH --open-mode=append
#SBATCH --output=darkexp-%j.out
set -u

store=${1:?usage: sbatch post.sbatch STORE}
plugin=${DARKEXP_MPI:-$(darkexp srun-plugin)} || exit

srun --mpi="$plugin" --wait=30 darkexp verify "$store"
status=$?
darkexp info "$store" || exit
exit "$status"
