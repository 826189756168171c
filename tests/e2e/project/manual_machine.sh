#!/usr/bin/env bash
# manual_machine.sh USER-ID SCRIPT: runs the script as that user, where blockq never ran.
#
# The caller provides new user, mount, network and process namespaces, and an empty folder to start
# in. So the default ports and the system's paths are private, there is no way out to a network,
# and every process ends with this one.
set -euo pipefail

user_id=$1
script=$2

# The real one shows through, but for the hosts and what an installed blockq put there.
make_etc() {
    local entry
    mkdir etc
    mount --rbind /etc etc
    mount -t tmpfs tmpfs /etc
    for entry in "$PWD"/etc/*; do
        case ${entry##*/} in
        hosts | blockq*) ;;
        *) if [[ -L $entry ]]; then cp -P "$entry" /etc; else ln -s "$entry" /etc; fi ;;
        esac
    done
    printf '%s\n' "127.0.0.1 localhost" "127.0.0.2 queue.example.com" \
        "192.0.2.1 q1" "192.0.2.2 q2" "192.0.2.3 q3" >/etc/hosts
}

# They are small enough to fill.
make_disks() {
    mount -t tmpfs -o size=320m tmpfs /var/lib
    mount -t tmpfs -o size=320m tmpfs /mnt
    mkdir /mnt/spare
}

PATH=$PATH:/usr/sbin:/sbin ip link set lo up
make_etc
make_disks
cd "$HOME"
as_user=()
((user_id == 0)) || as_user=(unshare --map-user="$user_id" --map-group="$user_id")
exec "${as_user[@]}" bash -euo pipefail "$script"
