#!/bin/sh
# Gives each bearer a multiplexed link on a qmi_wwan module: ecall-sos and ecall-ims. It needs root,
# and changes nothing if the links are there. ecall-ivs-links.service runs it whenever they may have
# gone. It has not run on hardware. docs/guide/bearer.md explains the links.
#
#   links.sh [CONTROL_DEVICE]      the default is /dev/ecall-qmi
set -eu

device=${1:-/dev/ecall-qmi}
sysfs=${SYSFS:-/sys}
# Each link's name and mux id. ModemManager counts from 1, and Linux 4.11 takes no id above 127.
links="ecall-sos:112 ecall-ims:113"
# qmi_wwan takes no larger batch of packets from the module than its MTU, and refuses an MTU that is
# a multiple of the USB packet size.
batch_size=4100

fail() {
    echo "error: $1" >&2
    exit 1
}

# The names of the multiplexed links on the module's device, one on each line.
list_links() {
    for path in "$folder"/upper_*; do
        if [ -e "$path" ]; then echo "${path##*/upper_}"; fi
    done
}

# Sets up a device that has no link yet. From its first link on, it carries no packets of its own.
prepare_device() {
    [ -z "$(ip -o address show dev "$parent" scope global)" ] ||
        fail "another program uses $parent without multiplexing; have it use a multiplexed link"
    ip link set dev "$parent" down
    echo Y >"$folder/qmi/raw_ip"
    ip link set dev "$parent" mtu "$batch_size"
}

# Adds an rmnet link with mux id $1. Each new link sets the checksum flags of all links on the device,
# so it must repeat those that go with the data format which the other program has chosen.
add_rmnet_link() {
    format=$(qmicli --device="$device" --device-open-proxy --wda-get-data-format)
    case $format in
    *"'qmapv5'"*) flags=",flags=ingress-map-cksumv5|egress-map-cksumv5" ;;
    *"'qmapv4'"*) flags=",flags=ingress-map-cksumv4|egress-map-cksumv4" ;;
    *) flags= ;;
    esac
    qmicli --device="$device" --device-open-proxy --link-add="iface=$parent,prefix=ecallmux,mux-id=$1$flags"
}

# Adds the link with name $1 and mux id $2.
add_link() {
    before=$(list_links)
    if [ "$(cat "$folder/qmi/pass_through" 2>/dev/null)" = Y ]; then
        add_rmnet_link "$2"
    else
        [ -n "$before" ] || prepare_device
        echo "$2" | tee "$folder/qmi/add_mux" >/dev/null || fail "$parent refuses a link with mux id $2"
    fi
    for new in $(list_links | grep -vxF "$before"); do
        # Another program may have added a link at the same moment.
        id=$(cat "$sysfs/class/net/$new/qmap/mux_id" 2>/dev/null) || id=$2
        case $new in qmimux* | ecallmux*) [ $((id)) -eq "$2" ] || continue ;; *) continue ;; esac
        ip link set dev "$new" name "$1"
        # The kernel must not route the host's other traffic over a bearer.
        accept_ra=/proc/sys/net/ipv6/conf/$1/accept_ra
        if [ -e "$accept_ra" ]; then echo 0 >"$accept_ra"; fi
        echo "made $1 on $parent, with mux id $2"
        return
    done
    fail "no link with mux id $2 has appeared on $parent"
}

# When the module comes back, udev has this run again.
[ -e "$device" ] || exit 0
node=$(basename "$(readlink -f "$device")")
set -- "$sysfs/class/usbmisc/$node/device/net"/*
parent=${1##*/}
folder=$sysfs/class/net/$parent
[ -e "$folder/qmi/add_mux" ] || fail "$device has no qmi_wwan device that can multiplex"

for link in $links; do
    ip link show dev "${link%:*}" >/dev/null 2>&1 || add_link "${link%:*}" "${link#*:}"
done
