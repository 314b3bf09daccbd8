//! How a bearer's packets get from the module to a Linux interface, as the program has found it.

use ecall_qmi::wda::Endpoint;
use tokio::sync::watch;

/// The mux ids of links whose own are not known, the emergency bearer's first. ModemManager counts
/// from 1, and Linux 4.11 takes no id above 127.
pub const DEFAULT_MUX_IDS: [u8; 2] = [112, 113];

/// The emergency bearer's link, and then the normal bearer's.
pub type DataLinks = [DataLink; 2];

/// The way of one bearer's packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DataLink {
    /// The id of the multiplexed link, or 0 for the endpoint's own network device.
    pub mux_id: u8,
    /// The module's endpoint that carries the link.
    pub endpoint: Option<Endpoint>,
    /// The kernel's number for the interface, if that exists. A link that is made anew gets another.
    pub index: Option<u32>,
    /// `None` if what Linux expects is not known. The module's data format is then left alone.
    pub framing: Option<Framing>,
    /// Whether the interface has yet to be made, and no packet can flow without it. The bearer is
    /// not started meanwhile, since a module may refuse a new data format while a session is up.
    pub is_awaited: bool,
}

impl DataLink {
    /// Whether a client that was bound for `other` needs no new bind for this link.
    pub(super) fn is_same_link(&self, other: &Self) -> bool {
        (self.mux_id, self.endpoint, self.index) == (other.mux_id, other.endpoint, other.index)
    }
}

/// How Linux expects packets to be framed. It expects QMAP on any link whose mux id is not 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Framing {
    /// Whether packets have no Ethernet header.
    pub is_raw_ip: bool,
    /// The largest batch of packets that Linux can receive, in bytes.
    pub batch_size: Option<u32>,
    /// Whether another program may have a session on the endpoint, which a new format would break.
    pub is_shared: bool,
}

/// Gives the links as they come and go, and `None` until they have been looked at.
#[derive(Clone, Debug)]
pub struct DataLinkSource(pub watch::Receiver<Option<DataLinks>>);

impl DataLinkSource {
    /// The links of a host of which nothing is known.
    pub(super) fn unknown_links() -> DataLinks {
        DEFAULT_MUX_IDS.map(|mux_id| DataLink { mux_id, ..DataLink::default() })
    }
}

impl Default for DataLinkSource {
    fn default() -> Self {
        Self(watch::Sender::new(Some(Self::unknown_links())).subscribe())
    }
}

impl PartialEq for DataLinkSource {
    fn eq(&self, other: &Self) -> bool {
        let links = *self.0.borrow();
        links == *other.0.borrow()
    }
}

impl Eq for DataLinkSource {}
