#!/usr/bin/env bash
# `blockq work` in the scenarios. helpers/scenarios.py has the arguments and the protocol.
set -euo pipefail

DEAD=70
SNOOZE=75

if [[ $1 != job ]]; then
    flags=(--jobs "$2" --timeout "$3ms" --to results --terminator none --dead-status "$DEAD"
        --snooze-status "$SNOOZE" --snooze 60s)
    (($4 == 0)) || flags+=(--ttl "$4ms")
    (($5 == 0)) || flags+=(--prefer-first)
    exec "$SCENARIO_BLOCKQ" work "${@:6}" "${flags[@]}" -- "$0" job "$1"
fi

record=$(od -An -v -tx1)
record=${record//[$' \n']/}
[[ $record != 717569636b ]] || exit 0 # "quick"

exec 3<>"/dev/tcp/127.0.0.1/$2"
printf '%s\t' "$BLOCKQ_JOB_QUEUE" "$BLOCKQ_JOB_ID" "$BLOCKQ_JOB_DELIVERIES" "$BLOCKQ_JOB_PRIORITY" \
    "${BLOCKQ_JOB_GROUP:-}" "${BLOCKQ_JOB_ATTR_NOTE:-}" >&3
echo "$record" >&3
read -r verdict text <&3
case $verdict in
"done") ;;
result) echo "$text" ;;
snooze) exit "$SNOOZE" ;;
dead) echo "$text" >&2 && exit "$DEAD" ;;
*) echo "$text" >&2 && exit 1 ;;
esac
