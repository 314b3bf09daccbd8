//! WDA, the service that sets how packets are framed between the module and the host.
//!
//! The format belongs to a whole endpoint, and so to every program that has a session on it.

use crate::error::Malformed;
use crate::request::Request;
use crate::service::Service;
use crate::tlv::{Tlvs, Writer};

const ETHERNET: u32 = 1;
const RAW_IP: u32 = 2;
/// The most packets that the module is asked to send in one batch.
const BATCH_PACKETS: u32 = 16;

/// One of the module's data channels to the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Endpoint {
    /// What the channel runs over.
    pub bus: Bus,
    /// Its number there. On USB that is the interface's number.
    pub interface: u32,
}

/// What joins the module to the host.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bus {
    /// USB.
    Usb = 2,
    /// PCI Express.
    Pcie = 3,
    /// Both are on one chip.
    Embedded = 4,
}

impl Endpoint {
    /// Adds a TLV of type `tag` that names the endpoint, if that is known.
    pub(crate) fn write(endpoint: Option<Self>, tag: u8, tlvs: Writer) -> Writer {
        match endpoint {
            Some(Self { bus, interface }) => tlvs.tlv(tag).u32(bus as u32).u32(interface),
            None => tlvs,
        }
    }
}

/// The protocol that gathers packets into batches. Only QMAP also says which link each is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Aggregation(pub u32);

impl Aggregation {
    /// Each packet travels alone.
    pub const NONE: Self = Self(0);
    /// The first version of QMAP.
    pub const QMAP: Self = Self(5);

    /// Whether this is one of QMAP's five versions.
    pub fn is_qmap(self) -> bool {
        (5..=9).contains(&self.0)
    }
}

/// How packets are framed on an endpoint.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Format {
    /// Whether packets have no Ethernet header.
    pub is_raw_ip: bool,
    /// The batching of packets to the module.
    pub uplink: Aggregation,
    /// The batching of packets from the module.
    pub downlink: Aggregation,
    /// The size of the largest batch from the module, in bytes.
    pub batch_size: Option<u32>,
}

/// Reads an endpoint's format.
pub fn format(endpoint: Option<Endpoint>) -> Request<Format> {
    Request::new(Service::WDA, 0x21, Endpoint::write(endpoint, 0x10, Writer::new()), read_format)
}

/// Asks for a format. The module may choose another, so read it again afterwards.
pub fn set_format(endpoint: Option<Endpoint>, format: Format) -> Request<()> {
    let mut tlvs = Writer::new().tlv(0x11).u32(if format.is_raw_ip { RAW_IP } else { ETHERNET });
    tlvs = tlvs.tlv(0x12).u32(format.uplink.0).tlv(0x13).u32(format.downlink.0);
    if let Some(size) = format.batch_size {
        tlvs = tlvs.tlv(0x15).u32(BATCH_PACKETS).tlv(0x16).u32(size);
    }
    Request::new(Service::WDA, 0x20, Endpoint::write(endpoint, 0x17, tlvs), |_| Ok(()))
}

fn read_format(tlvs: Tlvs<'_>) -> Result<Format, Malformed> {
    let number = |tag| tlvs.optional(tag, |tlv| tlv.u32());
    Ok(Format {
        is_raw_ip: tlvs.require(0x11)?.u32()? == RAW_IP,
        uplink: number(0x12).map_or(Aggregation::NONE, Aggregation),
        downlink: number(0x13).map_or(Aggregation::NONE, Aggregation),
        batch_size: number(0x16).filter(|&size| size != 0),
    })
}
