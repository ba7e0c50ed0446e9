# shellcheck shell=bash
# What the job scripts share. sbatch runs a copy of a script, which cannot find its neighbours,
# so they get this from `darkexp slurm-functions`.

# run_until_done COMMAND ARGUMENTS...
# Runs `darkexp COMMAND ARGUMENTS` on all the job's tasks, and returns its status. If a warning
# of the time limit stops it, the job is requeued instead, and the script ends.
run_until_done() {
    local stopped=75 killed_by_usr1=138 given_up=140 status step warned=false options

    # SLURM's warning goes straight to the ranks. One sent with `scancel --batch` comes here.
    trap 'warned=true; scancel --signal=USR1 "$(_this_job)"' USR1
    _options_for_srun "$@" || return
    [[ ${options[*]} != *--mpi=pmi2* ]] || _pass_used_step_numbers
    srun "${options[@]}" darkexp "$@" &
    step=$!
    while true; do
        warned=false status=0
        wait "$step" || status=$?
        $warned || break # the trap cut the wait short
    done
    trap '' USR1

    # The warning kills a rank that is still starting, and later one that is stuck in a call.
    ((status == stopped || status == killed_by_usr1 || status == given_up)) || return "$status"
    _requeue "$1"
    exit "$status"
}

# In an array, the last task's SLURM_JOB_ID names all the tasks.
_this_job() {
    echo "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_JOB_ID:+_$SLURM_ARRAY_TASK_ID}"
}

# Sets `options`, and drops what the site or the submitting shell set for other purposes.
_options_for_srun() {
    # --export: a site's SLURM_EXPORT_ENV=NONE would hide darkexp and its libraries from the tasks.
    # --wait: a rank that dies does not leave the others waiting until the time limit.
    # --kill-on-bad-exit: nor does the first rank that stops kill those that are still saving.
    options=(--export=ALL --wait=30 --kill-on-bad-exit=0)

    # A job inherits these from a job in which it is submitted. The step gets all of our memory.
    unset "${!SLURM_MEM_PER_@}" SLURM_TRES_PER_TASK SLURM_CPUS_PER_TASK
    [[ -z ${SLURM_STEP_ID:-} ]] || unset SLURM_CPU_BIND "${!SLURM_CPU_BIND_@}" SLURM_DISTRIBUTION

    # srun does not take this over from sbatch.
    local cpus plugin=${DARKEXP_MPI:-}
    read -r cpus < <(squeue --noheader --jobs="$(_this_job)" --Format=cpus-per-task) || true
    [[ ! $cpus =~ ^[0-9]+$ || $cpus -le 1 ]] || options+=("--cpus-per-task=$cpus")

    if [[ -n ${DARKEXP_NO_MPI:-} ]]; then
        echo "Ignoring DARKEXP_NO_MPI, which was set for another shell; for one rank, add --no-mpi"
        unset DARKEXP_NO_MPI
    fi
    if [[ " $* " == *" --no-mpi "* || ${SLURM_TASKS_PER_NODE:-} == 1 ]]; then
        [[ " $* " == *" --no-mpi "* ]] ||
            echo "This job runs on one rank. For four, give sbatch -n 4, or use submit.sh"
        options+=(--nodes=1 --ntasks=1 --mpi=none)
    else
        [[ -n $plugin ]] || plugin=$(darkexp srun-plugin) || return
        options+=("--mpi=$plugin")
    fi
}

# MPICH 5 names its shared memory after JOB.STEP, and cannot start if killed ranks left that name
# behind. A requeued job counts its steps from 0 again, so each run takes a number of its own.
_pass_used_step_numbers() {
    local count
    for ((count = ${SLURM_RESTART_COUNT:-0} % 32; count > 0; count--)); do
        srun --export=ALL --nodes=1 --ntasks=1 --mpi=none true &>/dev/null
    done
}

_requeue() {
    local job state
    job=$(_this_job)
    # A job that was cancelled or pre-empted is no longer running, and its fate is SLURM's.
    for _ in 1 2 3 4 5; do # a busy controller fails to answer now and then
        state=$(squeue --noheader --jobs="$job" --format=%T) && break
        sleep 2
    done
    [[ -n $state ]] || echo "SLURM does not answer; submit the same job again to resume" >&2
    [[ $state == RUNNING ]] || return 0

    # A time limit inside the warning's 60 s would requeue for ever.
    if ((${SLURM_RESTART_COUNT:-0} >= ${DARKEXP_MOST_REQUEUES:-100})); then
        echo "Job $job has used up its requeues; submit it again with a longer time limit" >&2
    else
        echo "Requeueing job $job to finish \`darkexp $1\`"
        scontrol requeue "$job" || echo "SLURM refused; submit the same job again to resume" >&2
    fi
}
