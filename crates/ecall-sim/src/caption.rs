//! What a ladder says of a SIP message, a step of a CS call or an in-band signal.

pub use ecall_judge::caption::message;

use crate::modem::{CsCall, CsEvent};
use crate::network::{Direction, Signal};

/// The direction of a step in a CS call, the words on its arrow, and those underneath.
pub fn cs(event: &CsEvent) -> (Direction, &'static str, String) {
    use Direction::{Downlink, Uplink};
    match event {
        CsEvent::Dialled(CsCall::Automatic) => {
            (Uplink, "EMERGENCY SETUP", "automatic eCall".into())
        }
        CsEvent::Dialled(CsCall::Manual) => (Uplink, "EMERGENCY SETUP", "manual eCall".into()),
        CsEvent::Dialled(CsCall::Plain) => (Uplink, "EMERGENCY SETUP", "no eCall flag".into()),
        CsEvent::Dialled(_) => (Uplink, "SETUP", String::new()),
        CsEvent::Answered => (Downlink, "CONNECT", String::new()),
        CsEvent::MsdReceived(msd) => (Uplink, "in-band data", format!("MSD ({} bytes)", msd.len())),
        CsEvent::Released(cause) => (Downlink, "DISCONNECT", format!("cause {cause}")),
        CsEvent::HungUp => (Uplink, "DISCONNECT", String::new()),
    }
}

/// The direction of an in-band signal, and the words under its arrow.
pub fn signal(signal: Signal) -> (Direction, &'static str) {
    match signal {
        Signal::Send => (Direction::Uplink, "the vehicle has an MSD"),
        Signal::Start => (Direction::Downlink, "send the MSD"),
        Signal::Ack => (Direction::Downlink, "link layer, then application"),
    }
}
