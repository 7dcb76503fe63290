#!/usr/bin/env bash
# Run one Ray node in the foreground. SIGTERM ends it and all that it started.
#
#   node.sh head   HOST:PORT [options of `ray start`]    listen at this machine's HOST:PORT
#   node.sh worker HOST:PORT [options of `ray start`]    join the head there
#   node.sh wait   HOST:PORT                             return once the head listens
#
# Ray reads its token from RAY_AUTH_TOKEN, the file RAY_AUTH_TOKEN_PATH, or ~/.ray/auth_token,
# and does not start without one.
set -euo pipefail

fail() {
  echo "node.sh: $1" >&2
  exit "$2"
}

[[ ${2:-} == ?*:[0-9]* ]] || fail "usage: node.sh head|worker|wait HOST:PORT [options]" 2
role=$1 host=${2%:*} port=${2##*:}
shift 2

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# Ray's Prometheus ports ask for no token. The dashboard's has no switch, but fails harmlessly
# when it cannot be bound.
export RAY_enable_metrics_collection=0 DASHBOARD_METRIC_PORT=-1
# Stop at once on SIGTERM: the driver has the finished trials.
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0
# Ray holds a connection for each worker of the cluster, and the usual limit is 1024 open files.
if [[ $(ulimit -Sn) != unlimited ]] && (($(ulimit -Sn) < 65536)); then
  ulimit -Sn 65536 2>/dev/null || ulimit -Sn "$(ulimit -Hn)"
fi

wait_for_head() {
  until (: <>"/dev/tcp/$host/$port") 2>/dev/null; do
    ((SECONDS < 300)) || fail "no Ray head answers at $host:$port" 1
    sleep 0.5
  done
}

# On a busy machine Ray gives up on a node that has not started within 30 s, and has no setting
# for that. So such a start is tried again, for five minutes. A refusal comes at once, and stands.
run_node() {
  local tied=() began status
  # Where it can be had, the node ends with this script even after kill -9.
  if command -v setpriv >/dev/null; then tied=(setpriv --pdeathsig TERM); fi
  trap 'kill $(jobs -p) 2>/dev/null || true; wait; exit' TERM INT HUP
  while true; do
    [[ $role == head ]] || wait_for_head
    began=$SECONDS status=0
    # In the background, because Bash runs no trap while a command is in the foreground.
    "${tied[@]}" ray start --block --disable-usage-stats "$@" &
    wait $! || status=$?
    ((status && SECONDS - began >= 25 && SECONDS < 300)) || exit "$status"
    echo "node.sh: the node did not come up, and is started again" >&2
  done
}

case $role in
  head)
    ip=$(getent ahosts "$host" | awk '/^[0-9.]+ / && !seen++ {print $1}') || true
    [[ $ip ]] || fail "$host has no IPv4 address" 2
    # Without this file the head asks cloud metadata addresses where it runs, even with usage
    # statistics off.
    [[ -e ~/ray_bootstrap_config.yaml ]] || echo '{}' >~/ray_bootstrap_config.yaml
    # The monitor is the autoscaler, which a cluster of fixed machines does not need.
    run_node --head --node-ip-address="$ip" --port="$port" --dashboard-host=127.0.0.1 \
      --no-monitor "$@"
    ;;
  worker) run_node --address="$host:$port" "$@" ;;
  wait) wait_for_head ;;
  *) fail "unknown role '$role'. Allowed: head, worker, wait" 2 ;;
esac
