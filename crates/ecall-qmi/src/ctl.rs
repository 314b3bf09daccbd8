//! CTL, the service that hands out the clients of the others.
//!
//! There is no sync request here, on purpose: it would free the clients of other programs too.

use crate::error::Malformed;
use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Tlvs, Writer};

/// A client of a service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClientId {
    /// The service.
    pub service: Service,
    /// The number that the module gave the client.
    pub client: u8,
}

/// The module has freed every client, because it has started or another program has asked it to.
pub const SYNC: Indication<()> = Indication::new(Service::CTL, 0x27, |_| Ok(()));

/// The module has taken a client back.
pub const CLIENT_REVOKED: Indication<ClientId> = Indication::new(Service::CTL, 0x24, client_id);

/// The module was sent a request for a client that it does not know.
pub const INVALID_CLIENT: Indication<ClientId> = Indication::new(Service::CTL, 0x25, client_id);

/// Lists the module's services.
pub fn services() -> Request<Vec<Service>> {
    Request::new(Service::CTL, 0x21, Writer::new(), |tlvs| {
        tlvs.require(0x01)?.list8(|entry| {
            let service = Service(entry.u8()?);
            let _version = (entry.u16()?, entry.u16()?);
            Ok(service)
        })
    })
}

/// Asks for a new client of a service.
pub fn allocate_client(service: Service) -> Request<ClientId> {
    let tlvs = Writer::new().tlv(0x01).u8(service.0);
    Request::new(Service::CTL, 0x22, tlvs, client_id)
}

/// Gives a client back.
pub fn release_client(id: ClientId) -> Request<()> {
    let tlvs = Writer::new().tlv(0x01).u8(id.service.0).u8(id.client);
    Request::new(Service::CTL, 0x23, tlvs, |_| Ok(()))
}

/// Tells `qmi-proxy` which device the connection is for. It must be the first request to the proxy,
/// and must never go to a module.
pub fn open_through_proxy(device: &[u8]) -> Request<()> {
    let tlvs = Writer::new().tlv(0x01).bytes(device);
    Request::new(Service::CTL, 0xFF00, tlvs, |_| Ok(()))
}

fn client_id(tlvs: Tlvs<'_>) -> Result<ClientId, Malformed> {
    let mut id = tlvs.require(0x01)?;
    Ok(ClientId { service: Service(id.u8()?), client: id.u8()? })
}
