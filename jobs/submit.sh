#!/bin/bash
# Submit a sweep, and a job that verifies the store once the sweep has succeeded:
#
#   jobs/submit.sh [SBATCH OPTIONS --] SWEEP ARGUMENTS
#   jobs/submit.sh -A ACCOUNT -p PARTITION -n 64 -- --b 1.64:10:1000000 -o family.zarr
set -euo pipefail

fail() {
    echo "submit.sh: $1" >&2
    echo "usage: submit.sh [SBATCH OPTIONS --] SWEEP ARGUMENTS -o STORE" >&2
    exit 2
}

options=() arguments=()
for word in "$@"; do
    if [[ $word == -- ]]; then
        options=(${arguments[@]+"${arguments[@]}"}) arguments=()
    else
        arguments+=("$word")
    fi
done

store='' previous=''
for word in ${arguments[@]+"${arguments[@]}"}; do
    case $previous in -o | --output) store=$word ;; esac
    case $word in --output=*) store=${word#*=} ;; -o?*) store=${word#-o} ;; esac
    previous=$word
done
[[ -n $store ]] || fail "the sweep's arguments name no store"
command -v darkexp >/dev/null || fail "darkexp is not on the PATH; activate its environment"

here=$(dirname "$(readlink -f "$0")")
submit() { sbatch --parsable ${options[@]+"${options[@]}"} "$@" | cut -d';' -f1; }

sweep=$(submit "$here/sweep.sbatch" "${arguments[@]}")
post=$(submit --dependency="afterok:$sweep" --kill-on-invalid-dep=yes "$here/post.sbatch" "$store")
echo "Submitted the sweep as job $sweep and its check as job $post; see darkexp-JOB.out"
