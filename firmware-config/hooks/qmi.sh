#!/bin/sh
# An example for modem.hook, where the agent drives a QMI module over AT alone: it binds a bearer to
# its network device, with qmicli. With modem.qmi the agent does that itself, and needs no hook.
# It has not run on hardware. docs/guide/bearer.md says when a hook is called.
#
#   $1               up or down
#   ECALL_BEARER     emergency or normal
#   ECALL_CID        the context's number, which is taken to be the QMI profile's too
#   ECALL_INTERFACE  the bearer's device: the module's own, or a link made with qmi/add_mux
#   ECALL_ADDRESSES  the bearer's addresses, separated by spaces
#   QMI_DEVICE       the control device, if it is not /dev/cdc-wdm0
#
# It opens the control device directly, because qmi-proxy serves only root. So no other program may
# use that device. The agent sets the addresses and routes itself, once this has succeeded.
set -eu

device=${QMI_DEVICE:-/dev/cdc-wdm0}
link=${SYSFS:-/sys}/class/net/${ECALL_INTERFACE:-}
# One file for each of our QMI clients, named by its number, with its bearer and session handle.
# A module that restarts gives out the same numbers again, and the stale file is then overwritten.
clients=${RUNTIME_DIRECTORY:-/run/ecall-ivs}/qmi-hook

qmi() {
    qmicli --device="$device" --device-open-qmi "$@" </dev/null
}

# Sends a request as $client, and keeps that client, since its session ends with it.
request() {
    qmi --client-cid="$client" --client-no-release-cid "$@"
}

# If the bearer's device is a multiplexed link, has $client's packets sent there.
bind_to_link() {
    [ -r "$link/qmap/mux_id" ] || return 0
    id=$(($(cat "$link/qmap/mux_id")))
    number=$((0x$(cat "$link"/lower_*/device/bInterfaceNumber)))
    request --wds-bind-mux-data-port="mux-id=$id,ep-type=hsusb,ep-iface-number=$number"
}

# Starts a data session for IP version $1, and notes what is needed to stop it.
start() {
    client=$(qmi --wds-noop --client-no-release-cid | sed -n "s/.*CID: '\([0-9]*\)'.*/\1/p")
    [ -n "$client" ] || return 1
    # This comes first, so that the client is released even if the agent kills a slow start.
    echo "$ECALL_BEARER" >"$clients/$client"
    bind_to_link || return 1
    request --wds-set-ip-family="$1" || true
    reply=$(request --wds-start-network="3gpp-profile=$ECALL_CID,ip-type=$1") || return 1
    handle=$(echo "$reply" | sed -n "s/.*Packet data handle: '\([0-9]*\)'.*/\1/p")
    echo "$ECALL_BEARER $handle" >"$clients/$client"
}

# Ends this bearer's sessions, and releases their clients.
stop() {
    for file in "$clients"/[0-9]*; do
        [ -f "$file" ] || continue
        read -r bearer handle <"$file" || true
        [ "$bearer" = "$ECALL_BEARER" ] || continue
        action=--wds-noop
        [ -z "$handle" ] || action=--wds-stop-network=$handle
        # The network may have ended the session already.
        qmi --client-cid="${file##*/}" "$action" || true
        rm "$file"
    done
}

case ${1:-} in
up | down) ;;
*)
    echo "usage: $0 up|down" >&2
    exit 2
    ;;
esac

# The two bearers' hooks may run at once, and each would read the other's answers.
mkdir -p "$clients"
exec 9>"$clients/lock"
flock 9

stop
[ "$1" = up ] || exit 0
# One IP version is enough for a call.
status=1
case $ECALL_ADDRESSES in *.*) start 4 && status=0 ;; esac
case $ECALL_ADDRESSES in *:*) start 6 && status=0 ;; esac
exit "$status"
