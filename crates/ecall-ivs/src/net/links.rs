//! Finds out from Linux how each bearer's interface is joined to a QMI module, and follows that.
//!
//! The agent makes no link, since `qmi_wwan` takes that order only from root. It binds each bearer
//! to the link that it finds. The sysfs files are those of the kernel's `sysfs-class-net-qmi`.

use std::path::PathBuf;
use std::{fs, iter};

use ecall_modem::qmi::{Bus, DataLink, DataLinks, Endpoint, Framing};
use nix::libc::{IFF_UP, RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR, RTMGRP_LINK};
use tokio::sync::watch;

use super::announcements::{next_change, subscribe};
use super::rtnetlink::Rtnetlink;
use super::sysfs::NetDevice;
use crate::thread;

/// What the configuration says of the links. Each pair has the emergency bearer's entry first.
#[derive(Clone)]
pub(crate) struct LinkFinder {
    pub(crate) sysfs: PathBuf,
    pub(crate) control_device: PathBuf,
    pub(crate) interfaces: [Option<String>; 2],
    /// The ids for links whose own the kernel does not tell.
    pub(crate) mux_ids: [u8; 2],
    /// Whether there is a hook, which may make a link only once its bearer is up.
    pub(crate) has_hook: bool,
}

impl LinkFinder {
    /// The links as they are now, and again after each change, as when the module is plugged in.
    /// The value is `None` until they have been looked at.
    pub(crate) fn follow(self) -> watch::Receiver<Option<DataLinks>> {
        let changes = subscribe(RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR)
            .inspect_err(|error| tracing::warn!(%error, "cannot follow the module's links"));
        // With no interface to look at, nothing that is read can block.
        let first = self.interfaces.iter().all(Option::is_none).then(|| self.find());
        let (sender, links) = watch::channel(first);
        tokio::spawn(async move {
            let follow = async {
                if first.is_none() {
                    self.publish(&sender).await;
                }
                let Ok(changes) = &changes else { return };
                while next_change(changes).await.is_ok() {
                    self.publish(&sender).await;
                }
            };
            tokio::select! {
                () = follow => {}
                () = sender.closed() => {}
            }
        });
        links
    }

    async fn publish(&self, sender: &watch::Sender<Option<DataLinks>>) {
        let finder = self.clone();
        match thread::run("links", move || Ok(finder.find())).await {
            Ok(links) => _ = sender.send_if_modified(|last| last.replace(links) != Some(links)),
            Err(error) => tracing::warn!(%error, "cannot look at the module's links"),
        }
    }

    /// It blocks while any driver holds the kernel's lock on network devices.
    pub(super) fn find(&self) -> DataLinks {
        [0, 1].map(|bearer| {
            let name = self.interfaces[bearer].as_deref();
            let device = name.and_then(|name| NetDevice::named(&self.sysfs, name));
            let is_awaited = name.is_some()
                && device.is_none()
                && !self.has_hook
                && self.device_beside_control_device().is_some_and(|it| it.has("qmi"));
            DataLink { is_awaited, ..self.describe(device, self.mux_ids[bearer]) }
        })
    }

    fn describe(&self, device: Option<NetDevice>, configured_id: u8) -> DataLink {
        let mut link = DataLink { mux_id: configured_id, ..DataLink::default() };
        link.index = device.as_ref().and_then(|device| device.number("ifindex"));
        let carrier = match device.map(|device| (device.lower(), device)) {
            Some((Some(lower), device)) => {
                link.mux_id = mux_id(&device).unwrap_or(configured_id);
                // Only `qmi_wwan` takes its MTU for the size of its receive buffers.
                let batch_size = lower.number("mtu").filter(|_| lower.has("qmi"));
                let is_shared = self.has_others_link(&lower) || has_address(&lower);
                link.framing = Some(Framing { is_raw_ip: true, batch_size, is_shared });
                Some(lower)
            }
            Some((None, device)) if device.has("qmi") => {
                link.mux_id = 0;
                let is_raw_ip = device.text("qmi/raw_ip").as_deref() == Some("Y");
                let is_shared = self.has_others_link(&device) || has_address(&device);
                link.framing = Some(Framing { is_raw_ip, batch_size: None, is_shared });
                Some(device)
            }
            // The interface is not there yet, or its driver does not say what it runs over.
            _ => self.device_beside_control_device(),
        };
        link.endpoint = carrier.as_ref().and_then(endpoint);
        link
    }

    /// Whether a link on `carrier` that is not one of ours is up.
    fn has_others_link(&self, carrier: &NetDevice) -> bool {
        let is_ours = |name: &str| self.interfaces.iter().any(|it| it.as_deref() == Some(name));
        let is_up = |link: &NetDevice| link.number("flags").unwrap_or(0) & IFF_UP as u32 != 0;
        carrier.uppers().iter().any(|link| !is_ours(&link.name) && is_up(link))
    }

    /// The network device on the same USB interface as the control device.
    fn device_beside_control_device(&self) -> Option<NetDevice> {
        let follow = |path: &PathBuf| fs::read_link(path).ok().map(|to| path.with_file_name(to));
        let node = iter::successors(Some(self.control_device.clone()), follow).take(8).last()?;
        let folder = self.sysfs.join("class/usbmisc").join(node.file_name()?).join("device/net");
        let name = fs::read_dir(folder).ok()?.next()?.ok()?.file_name();
        NetDevice::named(&self.sysfs, name.to_str()?)
    }
}

/// `qmi_wwan` tells a link's id from Linux 5.12 on, and `rmnet` always has.
fn mux_id(link: &NetDevice) -> Option<u8> {
    let of_rmnet = || Rtnetlink::open().ok()?.rmnet_mux_id(link.number("ifindex")?).ok()?;
    u8::try_from(link.number("qmap/mux_id").or_else(|| of_rmnet().map(u32::from))?).ok()
}

/// Only USB numbers its endpoints in sysfs. The other numbers are those that ModemManager uses.
fn endpoint(carrier: &NetDevice) -> Option<Endpoint> {
    if let Some(number) = carrier.text("device/bInterfaceNumber") {
        return Some(Endpoint { bus: Bus::Usb, interface: u32::from_str_radix(&number, 16).ok()? });
    }
    match carrier.driver()?.as_str() {
        "mhi_net" => Some(Endpoint { bus: Bus::Pcie, interface: 4 }),
        "ipa" => Some(Endpoint { bus: Bus::Embedded, interface: 1 }),
        _ => None,
    }
}

/// Whether the device has an address other than the link-local one that the kernel gives it.
fn has_address(device: &NetDevice) -> bool {
    let entries = nix::ifaddrs::getifaddrs().into_iter().flatten();
    let mut addresses =
        entries.filter(|it| it.interface_name == device.name).filter_map(|it| it.address);
    addresses.any(|address| {
        address.as_sockaddr_in().is_some_and(|it| !it.ip().is_link_local())
            || address.as_sockaddr_in6().is_some_and(|it| !it.ip().is_unicast_link_local())
    })
}
