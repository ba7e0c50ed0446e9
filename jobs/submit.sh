#!/bin/bash
# Submit a sweep or a measure, and a job that verifies the store once that has succeeded; or fits:
#
#   jobs/submit.sh -A ACCOUNT -p PARTITION -n 64 -- --b 1.64:10:1000000 -o family.zarr
#   jobs/submit.sh -A ACCOUNT -p PARTITION -n 64 -- measure family.zarr mine:lensing
#   jobs/submit.sh -A ACCOUNT -p PARTITION -n 64 -- fit curves/*.dat -o fits.zarr
set -euo pipefail

fail() {
    echo "submit.sh: $1" >&2
    echo "usage: submit.sh [SBATCH OPTIONS --] [sweep | measure | fit | energies] ARGUMENTS" >&2
    exit 2
}

options=() arguments=("$@")
for ((i = 1; i <= $#; i++)); do
    if [[ ${!i} == -- ]]; then
        options=("${@:1:i-1}") arguments=("${@:i+1}")
        break
    fi
done
command=sweep
case ${arguments[0]:-} in
    sweep | measure | fit | energies) command=${arguments[0]} arguments=("${arguments[@]:1}") ;;
esac

store='' previous='' alone=()
for word in ${arguments[@]+"${arguments[@]}"}; do
    case $previous in -o | --output) store=$word ;; esac
    case $word in
        --output=* | -o=*) store=${word#*=} ;;
        -o?*) store=${word#-o} ;;
        --no-mpi) alone=(--no-mpi) ;;
        -*) ;;
        *) [[ $command != measure || $previous =~ ^--(name|timeout)$ ]] || store=${store:-$word} ;;
    esac
    previous=$word
done
[[ -n $store ]] || fail "the $command's arguments name no store"
[[ $store != -* ]] || store=./$store
darkexp=$(command -v darkexp) || fail "darkexp is not on the PATH; activate its environment"
command -v sbatch >/dev/null || fail "sbatch is not on the PATH; without SLURM, use mpirun"
here=$(dirname "$(readlink -f "$0")")

# The jobs need this shell's environment, whatever the site's default. If the shell is itself
# part of a job, they must not take on that job's shape.
SLURM_DARKEXP_BIN=$(cd "$(dirname "$darkexp")" && pwd)
export SLURM_DARKEXP_BIN
[[ ${SBATCH_EXPORT:-} == ALL* ]] || unset SBATCH_EXPORT
unset SLURM_NTASKS "${!SLURM_NTASKS_PER_@}" SLURM_NPROCS SLURM_RESTART_COUNT

# Four tasks and 1 GB a CPU, unless the user or the site says otherwise, in whatever way.
given=" ${options[*]:-}" defaults=()
[[ $given =~ \ (-[nN]|--ntasks|--nodes|--tasks) ]] || defaults+=(--ntasks=4)
if [[ ! $given =~ \ --mem([=\ ]|-per) && -z ${!SBATCH_MEM_PER_*} ]] &&
    sbatch --test-only --mem-per-cpu=1G ${defaults[@]+"${defaults[@]}"} \
        ${options[@]+"${options[@]}"} "$here/$command.sbatch" &>/dev/null; then
    defaults+=(--mem-per-cpu=1G)
fi

submit() {
    sbatch --parsable ${defaults[@]+"${defaults[@]}"} ${options[@]+"${options[@]}"} "$@" |
        cut -d';' -f1
}

job=$(submit "$here/$command.sbatch" "${arguments[@]}")
[[ -n $job ]] || exit 0 # as after --test-only
if [[ $command == fit || $command == energies ]]; then
    echo "Submitted the fits as job $job; see darkexp-JOB.out"
elif post=$(submit --dependency="afterok:$job" --kill-on-invalid-dep=yes \
    "$here/post.sbatch" "$store" ${alone[@]+"${alone[@]}"}); then
    echo "Submitted the $command as job $job and its check as job $post; see darkexp-JOB.out"
else
    echo "Submitted the $command as job $job, but not its check; run $here/post.sbatch later" >&2
    exit 1
fi
