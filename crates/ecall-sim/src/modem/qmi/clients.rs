//! The clients that the host holds, the indications that each wants, and what waits to be sent.

use std::collections::{BTreeMap, BTreeSet};

use super::message::{Error, QmiRequest, Tlvs, indication};

/// The clients that one service gives out.
const MAX_CLIENTS: u8 = 32;

#[derive(Debug, Default)]
pub(super) struct Clients {
    /// The indications that each service's client wants.
    allocated: BTreeMap<(u8, u8), BTreeSet<u16>>,
    /// The frames for the QMI port.
    pub(super) frames: Vec<Vec<u8>>,
    /// What the AT port prints because of a request on this one.
    pub(super) urcs: String,
}

impl Clients {
    /// Gives out the lowest free number, so that a stale one soon names another program's client.
    pub(super) fn allocate(&mut self, service: u8, indications: &[u16]) -> Result<u8, Error> {
        let free = (1..=MAX_CLIENTS).find(|&client| !self.exists(service, client));
        let client = free.ok_or(Error::ClientIdsExhausted)?;
        self.allocated.insert((service, client), indications.iter().copied().collect());
        Ok(client)
    }

    pub(super) fn release(&mut self, service: u8, client: u8) {
        self.allocated.remove(&(service, client));
    }

    pub(super) fn exists(&self, service: u8, client: u8) -> bool {
        self.allocated.contains_key(&(service, client))
    }

    pub(super) fn all(&self) -> Vec<(u8, u8)> {
        self.allocated.keys().copied().collect()
    }

    /// Turns an indication on or off for the client that sent `request`. `None` leaves it as it is.
    pub(super) fn subscribe(&mut self, request: &QmiRequest, message: u16, wants: Option<bool>) {
        let Some(wanted) = self.allocated.get_mut(&(request.service, request.client)) else {
            return;
        };
        match wants {
            Some(true) => wanted.insert(message),
            Some(false) => wanted.remove(&message),
            None => return,
        };
    }

    /// Sends an indication to every client of `service` that wants it.
    pub(super) fn publish(&mut self, service: u8, message: u16, tlvs: &Tlvs) {
        for client in 1..=MAX_CLIENTS {
            self.indicate(service, client, message, tlvs);
        }
    }

    /// Sends an indication to one client, if that client wants it.
    pub(super) fn indicate(&mut self, service: u8, client: u8, message: u16, tlvs: &Tlvs) {
        if self.allocated.get(&(service, client)).is_some_and(|it| it.contains(&message)) {
            self.frames.push(indication(service, client, message, tlvs));
        }
    }
}
