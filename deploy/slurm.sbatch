#!/usr/bin/env bash
# Run one sweep on a Ray cluster made of this job's nodes. With bcisearch on PATH:
#
#   sbatch [--nodes N ...] deploy/slurm.sbatch SPEC --out DIR [options of `bcisearch run`]
#
# The same command resumes a sweep, so the job may be pre-empted, and it requeues itself shortly
# before its time limit, a few times at most.
#
# BCISEARCH_DEPLOY    the folder that holds node.sh (default: deploy/ where sbatch was called)
# BCISEARCH_REQUEUES  how often the job may have been restarted and still requeue (default: 5)
# BCISEARCH_HEAD      the first node's address for the others (default: its Slurm name)
#
#SBATCH --job-name=bcisearch
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

node=${BCISEARCH_DEPLOY:-$SLURM_SUBMIT_DIR/deploy}/node.sh
if [[ ! -x $node ]]; then
  echo "slurm.sbatch: $node is missing. Name its folder in BCISEARCH_DEPLOY" >&2
  exit 2
fi

requeues=${BCISEARCH_REQUEUES:-5}
if [[ ! $requeues =~ ^(0|[1-9][0-9]*)$ ]]; then
  echo "slurm.sbatch: BCISEARCH_REQUEUES must be a whole number, not '$requeues'" >&2
  exit 2
fi

# Made here, the token is not in the environment that Slurm stores with a job.
RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token

# Other jobs may run Ray on the same nodes, so no port is fixed.
free_port() {
  python3 -c 'import socket; s = socket.socket(); s.bind(("", 0)); print(s.getsockname()[1])'
}
address=${BCISEARCH_HEAD:-$SLURMD_NODENAME}:$(free_port)
cpus=$SLURM_CPUS_PER_TASK others=$((SLURM_JOB_NUM_NODES - 1))
options=(--min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0)
# Ray would take the whole machine's memory for this job's.
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
if ((megabytes)); then
  store=$((megabytes < 1000 ? 100 : megabytes / 10))
  options+=(--object-store-memory=$((store << 20)) --memory=$((megabytes * 9 / 10 << 20)))
fi

trap 'jobs -p | xargs -r kill 2>/dev/null || true; wait' EXIT

out_of_time() {
  # The driver stops first, since a requeue ends Ray under it.
  { kill "${driver:-}" && wait "$driver"; } || true
  if ((${SLURM_RESTART_COUNT:-0} >= requeues)); then
    echo "slurm.sbatch: the sweep is unfinished, and BCISEARCH_REQUEUES ($requeues) allows no" \
      "further requeue. Look for a slow trial above. The same sbatch command resumes it" >&2
    exit 1
  fi
  scontrol requeue "$SLURM_JOB_ID"
  exit
}
trap out_of_time USR1

# The driver gets a core of its own, unless the job has only one.
"$node" head "$address" --include-dashboard=false "${options[@]}" \
  --ray-client-server-port="$(free_port)" --num-cpus=$((cpus > 1 || others ? cpus - 1 : 1)) >/dev/null &
if ((others)); then
  srun --nodes="$others" --ntasks="$others" --exclude="$SLURMD_NODENAME" --cpus-per-task="$cpus" \
    --export=ALL --no-kill --kill-on-bad-exit=0 --wait=0 \
    "$node" worker "$address" "${options[@]}" --num-cpus="$cpus" >/dev/null &
fi
"$node" wait "$address"

# In the background, because Bash runs no trap while a command is in the foreground.
bcisearch run "$@" --address "$address" &
driver=$!
wait "$driver"
