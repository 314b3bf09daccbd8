#!/bin/sh
# An example for modem.hook: binds a bearer to the network device of a QMI module, with qmicli.
# It has not run on hardware. docs/guide/bearer.md says when a hook is called.
#
#   $1               up or down
#   ECALL_BEARER     emergency or normal
#   ECALL_CID        the context's number, which is taken to be the QMI profile's too
#   ECALL_INTERFACE  modem.interface
#   ECALL_ADDRESSES, ECALL_GATEWAYS, ECALL_PCSCFS   lists, separated by spaces
#   ECALL_MTU        empty if the network gave none
#
# The agent sets the addresses and routes itself, once this has succeeded. A device carries one
# bearer: to hold two at once, give each a multiplexed link (qmicli --link-add).
set -eu

device=${QMI_DEVICE:-/dev/cdc-wdm0}
state=${RUNTIME_DIRECTORY:-/run/ecall-ivs}/qmi-$ECALL_CID

qmi() {
    qmicli --device="$device" --device-open-proxy "$@"
}

# Starts a data session for IP version $1, and notes what is needed to stop it.
start() {
    reply=$(qmi --wds-start-network="3gpp-profile=$ECALL_CID,ip-type=$1" \
        --client-no-release-cid) || return
    handle=$(echo "$reply" | sed -n "s/.*Packet data handle: '\([0-9]*\)'.*/\1/p")
    client=$(echo "$reply" | sed -n "s/.*CID: '\([0-9]*\)'.*/\1/p")
    echo "$handle $client" >>"$state"
}

stop() {
    [ -f "$state" ] || return 0
    while read -r handle client; do
        # The network may have ended the session already.
        qmi --wds-stop-network="$handle" --client-cid="$client" </dev/null || true
    done <"$state"
    rm -f "$state"
}

case ${1:-} in
up)
    mkdir -p "$(dirname "$state")"
    stop
    # Most modules speak raw IP only. The driver takes the setting while the link is down.
    raw_ip=/sys/class/net/$ECALL_INTERFACE/qmi/raw_ip
    if [ -w "$raw_ip" ] && [ "$(cat "$raw_ip")" = N ]; then
        echo Y >"$raw_ip"
    fi
    # One IP version is enough for a call.
    status=1
    case $ECALL_ADDRESSES in *.*) start 4 && status=0 ;; esac
    case $ECALL_ADDRESSES in *:*) start 6 && status=0 ;; esac
    exit "$status"
    ;;
down)
    stop
    ;;
*)
    echo "usage: $0 up|down" >&2
    exit 2
    ;;
esac
