#!/usr/bin/env bash
# Run one sweep on this machine and a few others, on a Ray cluster that lasts as long as it does.
#
#   ssh.sh HOST... -- SPEC --out DIR [options of `bcisearch run`]
#
# BCISEARCH_BIN        the folder that holds `ray` on the other machines (default: as here)
# BCISEARCH_HEAD       this machine's address for the others (default: as the first one sees it)
# BCISEARCH_PORT       the head's port (default: 6379)
# BCISEARCH_HEAD_CPUS  workers on this machine (default: its cores, less one for the driver)
set -euo pipefail

hosts=()
while (($#)) && [[ $1 != -- ]]; do
  hosts+=("$1")
  shift
done
if ((${#hosts[@]} == 0 || $# < 2)); then
  echo "usage: ssh.sh HOST... -- SPEC --out DIR [options of bcisearch run]" >&2
  exit 2
fi
shift

node=$(dirname "$0")/node.sh
bin=${BCISEARCH_BIN:-$(dirname "$(command -v ray)")}
ssh=(ssh -T -o BatchMode=yes -o ConnectTimeout=20 -o ServerAliveInterval=30 --)
# The login shell may be dash, csh or fish, and each reads quotes its own way. So it only starts
# Bash, which takes its commands from standard input, up to a NUL.
obey="bash -c 'read -r -d \"\" commands; eval \"\$commands\"'"

for host in "${hosts[@]}"; do
  if ! seen=$("${ssh[@]}" "$host" "$obey" <<<"test -x ${bin@Q}/ray && printenv SSH_CONNECTION"); then
    echo "ssh.sh: $host needs a login by key, and bcisearch installed in $bin" >&2
    exit 2
  fi
  seen=${seen##*$'\n'}
  : "${BCISEARCH_HEAD:=${seen%% *}}"
done
address=$BCISEARCH_HEAD:${BCISEARCH_PORT:-6379}

RAY_AUTH_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token

# What each other machine runs. When its standard input closes, however this script has ended,
# the node stops.
script=$(<"$node")
remote="
  export RAY_AUTH_TOKEN=$RAY_AUTH_TOKEN PATH=${bin@Q}:\$PATH
  bash -c ${script@Q} node.sh worker ${address@Q} >/dev/null &
  cat >/dev/null
  kill \$!
  wait"

# Every child is ended when this script is, even by kill -9.
tied=(setpriv --pdeathsig TERM)
trap 'jobs -p | xargs -r kill 2>/dev/null || true; wait' EXIT

"${tied[@]}" "$node" head "$address" --include-dashboard=false \
  --num-cpus="${BCISEARCH_HEAD_CPUS:-$(($(nproc) - 1))}" >/dev/null &
for host in "${hosts[@]}"; do
  "${tied[@]}" "${ssh[@]}" "$host" "$obey" \
    < <(printf '%s\0' "$remote" && exec "${tied[@]}" sleep infinity) &
done
"$node" wait "$address"

"${tied[@]}" bcisearch run "$@" --address "$address" &
wait $!
