//! What is found out about a QMI module's links, from a made-up sysfs tree.

use std::fs;
use std::os::unix::fs::symlink;

use ecall_modem::qmi::{Bus, DataLink, Endpoint, Framing};
use netlink_packet_core::Emitable;
use netlink_packet_route::link::{InfoData, InfoKind, InfoVlan, LinkAttribute, LinkInfo};
use tempfile::TempDir;

use super::interface_tests::{ip, is_inside};
use super::links::LinkFinder;
use super::rtnetlink::rmnet_mux_id;

const USB_10: Option<Endpoint> = Some(Endpoint { bus: Bus::Usb, interface: 10 });

/// A `qmi_wwan` module on USB interface 10, whose network device is `wwan0`.
struct Host(TempDir);

impl Host {
    fn new() -> Self {
        let host = Self(TempDir::new().unwrap());
        host.write("net/wwan0", "ifindex=900 mtu=4100 qmi/raw_ip=Y device/bInterfaceNumber=0a");
        host.write("usbmisc/cdc-wdm3", "device/net/wwan0=");
        symlink("cdc-wdm3", host.0.path().join("ecall-qmi")).unwrap();
        host
    }

    /// Writes each `file=content` in a folder under `class`.
    fn write(&self, folder: &str, files: &str) {
        for (file, content) in files.split(' ').map(|it| it.split_once('=').unwrap()) {
            let path = self.0.path().join("class").join(folder).join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{content}\n")).unwrap();
        }
    }

    fn add_link(&self, name: &str, files: &str) {
        self.write("net/wwan0", &format!("upper_{name}="));
        self.write(&format!("net/{name}"), &format!("lower_wwan0= {files}"));
    }

    fn finder(&self, interfaces: [Option<&str>; 2]) -> LinkFinder {
        LinkFinder {
            sysfs: self.0.path().into(),
            control_device: self.0.path().join("ecall-qmi"),
            interfaces: interfaces.map(|name| name.map(str::to_owned)),
            mux_ids: [112, 113],
            has_hook: false,
        }
    }
}

#[test]
fn a_links_own_id_comes_before_the_setting() {
    let host = Host::new();
    host.add_link("sos", "ifindex=901 flags=0x1091 qmap/mux_id=0x21");
    host.add_link("ims", "ifindex=902 flags=0x1091");
    let framing = Some(Framing { is_raw_ip: true, batch_size: Some(4100), is_shared: false });
    let link = |mux_id, index| DataLink {
        mux_id,
        endpoint: USB_10,
        index: Some(index),
        framing,
        is_awaited: false,
    };
    assert_eq!(host.finder([Some("sos"), Some("ims")]).find(), [link(33, 901), link(113, 902)]);
}

#[test]
fn without_an_interface_the_endpoint_is_the_control_devices_and_no_framing_is_asked_for() {
    let link = |mux_id| DataLink { mux_id, endpoint: USB_10, ..DataLink::default() };
    let host = Host::new();
    let finder = host.finder([None, Some("absent")]);
    assert_eq!(finder.find(), [link(112), DataLink { is_awaited: true, ..link(113) }]);
    assert_eq!(LinkFinder { has_hook: true, ..finder }.find(), [link(112), link(113)]);
}

#[test]
fn the_modules_own_device_is_not_multiplexed() {
    let host = Host::new();
    host.write("net/wwan0", "qmi/raw_ip=N");
    let framing = Some(Framing { is_raw_ip: false, batch_size: None, is_shared: false });
    let [link, _] = host.finder([Some("wwan0"), None]).find();
    assert_eq!(
        link,
        DataLink { endpoint: USB_10, index: Some(900), framing, ..DataLink::default() }
    );
}

#[test]
fn another_programs_link_counts_once_it_is_up() {
    let host = Host::new();
    host.add_link("sos", "ifindex=901");
    let is_shared = || host.finder([Some("sos"), None]).find()[0].framing.unwrap().is_shared;
    host.add_link("qmimux0", "ifindex=903 flags=0x1090");
    assert!(!is_shared());
    host.write("net/qmimux0", "flags=0x1091");
    assert!(is_shared());
}

#[tokio::test]
async fn links_are_looked_at_again_when_the_kernel_announces_a_change() {
    if !is_inside() {
        return;
    }
    let host = Host::new();
    let mut links = host.finder([Some("sos"), None]).follow();
    let mut expect = async |is_expected: fn(DataLink) -> bool| {
        let seen = links.wait_for(|links| links.is_some_and(|[link, _]| is_expected(link)));
        tokio::time::timeout(std::time::Duration::from_secs(30), seen).await.unwrap().unwrap();
    };
    expect(|link| link.index.is_none()).await;
    host.add_link("sos", "ifindex=901 qmap/mux_id=0x05");
    ip("link add name wwan0 type veth");
    expect(|link| link.mux_id == 5 && link.framing.is_some_and(|it| !it.is_shared)).await;
    ip("address add 192.0.2.7/24 dev wwan0");
    expect(|link| link.framing.is_some_and(|it| it.is_shared)).await;
    fs::remove_dir_all(host.0.path().join("class/net/sos")).unwrap();
    ip("link delete wwan0");
    expect(|link| link.index.is_none()).await;
}

#[test]
fn only_an_rmnet_link_has_a_mux_id_among_its_attributes() {
    // A VLAN's id has the same attribute number and size as an rmnet link's mux id.
    let attributes = |kind| {
        let data = LinkInfo::Data(InfoData::Vlan(vec![InfoVlan::Id(113)]));
        let list =
            [LinkAttribute::Mtu(1500), LinkAttribute::LinkInfo(vec![LinkInfo::Kind(kind), data])];
        let mut bytes = vec![0; list.as_slice().buffer_len()];
        list.as_slice().emit(&mut bytes);
        bytes
    };
    assert_eq!(rmnet_mux_id(&attributes(InfoKind::Other("rmnet".into()))), Some(113));
    assert_eq!(rmnet_mux_id(&attributes(InfoKind::Vlan)), None);
}
