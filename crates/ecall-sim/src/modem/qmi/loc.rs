//! LOC, the location service, as far as NMEA needs it.

use std::collections::BTreeMap;
use std::time::SystemTime;

use tokio::time::Instant;

use super::clients::Clients;
use super::message::{Error, LOC, QmiRequest, Reply, Tlvs};
use crate::modem::gnss;
use crate::modem::interpreter::Interpreter;

const REGISTER_EVENTS: u16 = 0x21;
const START: u16 = 0x22;
const STOP: u16 = 0x23;
const NMEA: u16 = 0x26;
/// Each of these two is answered by a response, and then by an indication with the result.
pub(super) const SET_SENTENCES: u16 = 0x3E;
pub(super) const GET_SENTENCES: u16 = 0x3F;

const NMEA_EVENTS: u64 = 1 << 2;
const SINGLE_FIX: u32 = 2;
/// GGA, RMC, GSV, GSA and VTG. The receiver has only the first two, in that order.
const ALL_SENTENCES: u32 = 0x1F;

#[derive(Debug)]
pub(super) struct Loc {
    /// The clients that have a session, and whether each ends after one fix.
    sessions: BTreeMap<u8, bool>,
    sentences: u32,
    next_fix_at: Instant,
}

impl Default for Loc {
    fn default() -> Self {
        Self { sessions: BTreeMap::new(), sentences: ALL_SENTENCES, next_fix_at: Instant::now() }
    }
}

impl Loc {
    pub(super) fn serve(&mut self, request: &QmiRequest, clients: &mut Clients) -> Reply {
        let success = Tlvs::new().with(0x01, [0; 4]);
        match request.message {
            REGISTER_EVENTS => {
                let events = u64::from_le_bytes(request.fixed(0x01)?);
                clients.subscribe(request, NMEA, Some(events & NMEA_EVENTS != 0));
            }
            START => {
                request.fixed::<1>(0x01)?;
                request.optional::<4>(0x13)?;
                let recurrence = request.optional(0x10)?.map(u32::from_le_bytes);
                self.sessions.insert(request.client, recurrence == Some(SINGLE_FIX));
                // The first sentences come at once, so that a call straight after start-up has them.
                self.next_fix_at = Instant::now();
            }
            STOP => {
                request.fixed::<1>(0x01)?;
                self.release(request.client);
            }
            SET_SENTENCES => {
                self.sentences = u32::from_le_bytes(request.fixed(0x01)?);
                clients.indicate(LOC, request.client, SET_SENTENCES, &success);
            }
            GET_SENTENCES => {
                let tlvs = success.with(0x10, self.sentences.to_le_bytes());
                clients.indicate(LOC, request.client, GET_SENTENCES, &tlvs);
            }
            _ => return Err(Error::UnknownMessage.into()),
        }
        Ok(Tlvs::new())
    }

    pub(super) fn release(&mut self, client: u8) {
        self.sessions.remove(&client);
    }

    /// `None` unless the receiver runs, which it does for any client's session or for the AT port.
    pub(super) fn next_fix_at(&self, module: &Interpreter) -> Option<Instant> {
        (module.is_gnss_started || !self.sessions.is_empty()).then_some(self.next_fix_at)
    }

    /// Makes the fix that is due, and sends it to `clients` one sentence at a time.
    pub(super) fn advance(&mut self, module: &Interpreter, clients: Option<&mut Clients>) {
        if self.next_fix_at(module).is_none_or(|at| at > Instant::now()) {
            return;
        }
        self.next_fix_at = Instant::now() + gnss::INTERVAL;
        self.sessions.retain(|_, is_single| !*is_single);
        let Some(clients) = clients else { return };
        let text = module.gnss.sentences(SystemTime::now());
        for (bit, sentence) in text.split_inclusive('\n').enumerate() {
            if self.sentences >> bit & 1 != 0 {
                clients.publish(LOC, NMEA, &Tlvs::new().with(0x01, sentence));
            }
        }
    }
}
