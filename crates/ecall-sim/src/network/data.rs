//! What the PSAP reads in the UE's bodies: the MSD, and refusals (RFC 8147 6, 9.1.1).

use ecall_msd::{MAX_LEN, Msd};
use ecall_sip::xml::Element;
use ecall_sip::{ContentId, Part, Request};

use super::event::Event;
use super::link::Link;
use super::tables::{Ack, INFO_ID};

/// Reports the request's MSD, and returns the ack that it has earned. There is none without an MSD
/// part, or without a Content-ID to refer to.
pub(super) fn take_msd(call: u64, request: &Request, link: &mut Link) -> Option<Ack> {
    let part = request.parts().ok()?.into_iter().find(Part::is_msd)?;
    let msd = match part.content.len() {
        ..=MAX_LEN => Msd::decode(&part.content).map_err(|error| error.to_string()),
        length => Err(format!("it has {length} bytes, and the limit is {MAX_LEN}")),
    };
    let received = msd.is_ok();
    link.report(Event::Msd { call, method: request.method.clone(), msd });
    Some(Ack { part: part.id()?, received })
}

/// Whether the request's MSD is that of a test call, which may go to any number that the card holds.
pub(super) fn is_test_call(request: &Request) -> bool {
    let mut msds = request.parts().into_iter().flatten().filter(Part::is_msd);
    msds.any(|part| Msd::decode(&part.content).is_ok_and(|msd| msd.test_call))
}

/// The reason, if the request refuses the PSAP's `send-data`.
pub(super) fn refusal(request: &Request) -> Option<String> {
    request.parts().ok()?.into_iter().filter(Part::is_control).find_map(|part| {
        let block = Element::parse(&part.content, "EmergencyCallData.Control").ok()?;
        let ours =
            |ack: &&Element| ack.attribute("ref").map(ContentId::from) == Some(INFO_ID.into());
        let result = block.children("ack").find(ours)?.children("actionResult").find(|result| {
            result.attribute("action") == Some("send-data")
                && matches!(result.attribute("success"), Some("false" | "0"))
        })?;
        result.attribute("reason").map(str::to_owned)
    })
}
