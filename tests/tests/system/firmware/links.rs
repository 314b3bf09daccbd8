//! `qmi/links.sh`, on veth devices in a namespace and a made-up sysfs tree. Two scripts stand in for
//! the `qmi_wwan` and `rmnet` drivers.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use ecall_tests::{Namespace, has_tools, skip};
use tempfile::TempDir;

const MODULE: &str = r#"
    ip link add name wwan0 type veth
    mkdir -p class/net/wwan0/qmi class/usbmisc/cdc-wdm2/device/net/wwan0
    echo N >class/net/wwan0/qmi/raw_ip
    touch class/net/wwan0/qmi/add_mux cdc-wdm2
    ln -sf cdc-wdm2 ecall-qmi
"#;

/// Takes the place of `tee`, and makes a link as a write to `add_mux` does.
const QMI_WWAN: &str = r#"#!/bin/sh -e
read -r id
ip link add name "qmimux$id" type veth
mkdir -p "class/net/qmimux$id/qmap" "class/net/wwan0/upper_qmimux$id"
printf '0x%02x\n' "$id" >"class/net/qmimux$id/qmap/mux_id"
echo "add_mux $id" >>log
"#;

/// Takes the place of `qmicli`, for a module that another program has set to QMAP version 5.
const RMNET: &str = r#"#!/bin/sh -e
case $3 in
--wda-get-data-format) echo "Uplink data aggregation protocol: 'qmapv5'" ;;
*) ip link add name "ecallmux$$" type veth; mkdir "class/net/wwan0/upper_ecallmux$$"; echo "$3" >>log ;;
esac
"#;

struct Host {
    namespace: Namespace,
    folder: TempDir,
}

impl Host {
    fn with_module() -> Option<Self> {
        const WHAT: &str = "making multiplexed links";
        has_tools(WHAT, &["ip"]).then_some(())?;
        let Some(namespace) = Namespace::create() else {
            skip(WHAT, "the host allows no network namespace");
            return None;
        };
        let host = Self { namespace, folder: TempDir::new().unwrap() };
        for (name, script) in [("tee", QMI_WWAN), ("qmicli", RMNET), ("log", "")] {
            let path = host.folder.path().join(name);
            fs::write(&path, script).unwrap();
            fs::set_permissions(&path, fs::Permissions::from_mode(0o700)).unwrap();
        }
        host.run(MODULE);
        Some(host)
    }

    fn run(&self, script: &str) -> String {
        self.namespace.run(&format!("cd {:?}; {script}", self.folder.path()))
    }

    /// What the script prints, and then `failed` if it did.
    fn make_links(&self) -> String {
        let script = super::shipped("qmi/links.sh");
        self.run(&format!("PATH=$PWD:$PATH SYSFS=$PWD {script:?} ecall-qmi 2>&1 || echo failed"))
    }

    fn has_both_links(&self) -> bool {
        let links = self.run("ip link");
        links.contains(": ecall-sos@") && links.contains(": ecall-ims@")
    }
}

#[test]
fn both_links_are_made_once_and_again_when_the_module_comes_back() {
    let Some(host) = Host::with_module() else { return };
    let made = "made ecall-sos on wwan0, with mux id 112\nmade ecall-ims on wwan0, with mux id 113";
    assert_eq!(host.make_links(), made);
    assert!(host.has_both_links() && host.run("ip link show wwan0").contains("mtu 4100"));
    let settings = "cat class/net/wwan0/qmi/raw_ip /proc/sys/net/ipv6/conf/ecall-sos/accept_ra";
    assert_eq!(host.run(settings), "Y\n0");
    assert_eq!(host.make_links(), "");

    host.run(
        "for it in wwan0 ecall-sos ecall-ims; do ip link delete $it; done; rm -r class cdc-wdm2",
    );
    assert_eq!(host.make_links(), "");
    host.run(MODULE);
    assert_eq!(host.make_links(), made);
}

#[test]
fn a_device_that_another_program_uses_without_multiplexing_is_left_alone() {
    let Some(host) = Host::with_module() else { return };
    host.run("ip address add 192.0.2.9/24 dev wwan0; ip link set wwan0 up");
    let state =
        || host.run("ip link show up | grep -o 'wwan0.*mtu [0-9]*'; cat log class/net/wwan0/qmi/*");
    let before = state();
    let refusal = host.make_links();
    assert!(refusal.contains("another program uses wwan0") && refusal.ends_with("failed"));
    assert_eq!(state(), before);
}

#[test]
fn links_join_another_programs_without_a_change_to_the_device() {
    let Some(host) = Host::with_module() else { return };
    host.run("echo 1 | ./tee; ip link set wwan0 mtu 32768 up");
    host.make_links();
    assert!(host.has_both_links() && host.run("ip link").contains("qmimux1@"));
    assert!(host.run("ip link show dev wwan0 up").contains("mtu 32768"));
}

#[test]
fn rmnet_links_get_the_flags_of_the_format_in_use() {
    let Some(host) = Host::with_module() else { return };
    host.run("echo Y >class/net/wwan0/qmi/pass_through");
    host.make_links();
    assert!(host.has_both_links());
    let flags = "flags=ingress-map-cksumv5|egress-map-cksumv5";
    let added =
        [112, 113].map(|id| format!("--link-add=iface=wwan0,prefix=ecallmux,mux-id={id},{flags}"));
    assert_eq!(host.run("cat log"), added.join("\n"));
}
