//! Named faults of the reference UE. Each rewrites or drops what a sound agent sends.

mod edits;
mod fault;
mod list;

use ecall_ivs::Rewrite;
use ecall_sip::Message;

pub use self::fault::Deviation;

/// The agent's hook for these deviations, in their order. A message that none touches is sent byte
/// for byte.
pub fn rewrite(deviations: Vec<Deviation>) -> Option<Rewrite> {
    if deviations.is_empty() {
        return None;
    }
    Some(Rewrite(Box::new(move |bytes| {
        let Ok(sound) = Message::parse(&bytes) else { return Some(bytes) };
        match deviations.iter().try_fold(sound.clone(), |message, it| it.apply(message))? {
            message if message == sound => Some(bytes),
            Message::Request(request) => Some(request.to_bytes()),
            Message::Response(response) => Some(response.to_bytes()),
        }
    })))
}
