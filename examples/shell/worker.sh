#!/usr/bin/env bash
# Counts the lines of each file that a record names, until it is stopped: worker.sh QUEUE
set -euo pipefail

# shellcheck source=examples/shell/broker.sh
source "$(dirname "$0")/broker.sh"

WAIT_MS=20000

# Only what will be started soon. The rest of a block stays ready for other workers.
MAX_RECORDS=10

# A lease as lines: its token, a third of its TTL in seconds, whether it is ordered, and then the
# index and the base64 of each record.
LEASE_AS_LINES='.leases[] | .token, .ttl / 3000, .ordered,
    ([.indexes, .records] | transpose[] | "\(.[0]) \(.[1] | .base64? // @base64)")'

# on_lease ACTION CURL-ARGUMENT...
on_lease() {
    call "$queue" "$1" --data-urlencode token="$token" "${@:2}"
}

# work_lease ORDERED RECORD...: returns 1 as soon as a call gets STALE.
work_lease() {
    local ordered=$1 record index path result
    for record in "${@:2}"; do
        index=${record% *}
        path=$(base64 --decode <<<"${record#* }")
        if [[ ! -e $path ]]; then
            # Hopeless, so this record goes to the dead letters now.
            on_lease nack -d dead -d records="$index" -d reason='No such file' || return
        elif result=$(wc --lines 2>&1 <"$path"); then
            # The result first, and then the ack: a crash between the two repeats work, but loses
            # none.
            printf '%s %s\n' "$result" "$path" || exit
            on_lease ack -d records="$index" || return
        else
            # This record alone returns after the queue's back-off.
            on_lease nack -d records="$index" --data-urlencode reason="$result" || return
            if ((ordered)); then
                return 0 # the later ones went back with it, and must wait for it
            fi
        fi
    done
}

# keep_lease SECONDS: extends the lease that often, until its input ends. If the lease is over, the
# next ack learns that too.
keep_lease() {
    # A read that has timed out has a status above 128.
    while read -rt "$1" || (($? > 128)); do
        on_lease extend || return 0
    done
}

if (($# != 1)); then
    echo "Usage: worker.sh QUEUE" >&2
    exit 1
fi
queue=$1

while true; do
    # Without count=1, the records could come as several leases, all to be extended.
    call "$queue" lease -d max="$MAX_RECORDS" -d count=1 -d wait="$WAIT_MS"
    mapfile -t lease < <(jq --raw-output "$LEASE_AS_LINES" <<<"$reply")
    if ((${#lease[@]} > 0)); then
        token=${lease[0]}
        # The pipe to keep_lease closes when the work ends, even if it ends in a crash.
        if ! work_lease "${lease[@]:2}" 3> >(keep_lease "${lease[1]}"); then
            echo "The lease is over, or its record was cancelled" >&2
            on_lease release || true # any others, and their group, need not wait for the TTL
        fi
    fi
done
