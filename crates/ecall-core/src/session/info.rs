//! The eCall Info package: reading the PSAP's INFO and writing ours (TS 24.229 5.1.6.11.3).

use ecall_sip::control::{self, ControlBlock, Refusal};
use ecall_sip::transaction::Incoming;
use ecall_sip::{ContentId, Dialect, Part, Request};

use super::party::Party;
use crate::Event;
use crate::context::Context;
use crate::incident::EncodedMsd;

/// The most requests heeded in one control block.
const MAX_REQUESTS: usize = 16;
/// The most characters of an action or data type that are repeated in an event or a refusal.
const MAX_NAME_CHARS: usize = 64;

/// What the PSAP says in one INFO.
pub(super) struct Received {
    pub(super) demands: Vec<Demand>,
    /// The Content-IDs of our parts that the PSAP could not use (RFC 8147 9.1.1).
    pub(super) unusable: Vec<ContentId>,
}

/// A reason for us to send an INFO.
pub(super) enum Demand {
    /// The PSAP asks for an MSD. The ID names its request, in case we have to refuse after all.
    Msd(ContentId),
    /// A crash has happened during the call, so the PSAP gets the current MSD unasked.
    CrashUpdate,
    /// The PSAP asks for something that we cannot give.
    Refusal(Refused),
}

/// The requests of one control block that we will not meet.
#[derive(Clone)]
pub(super) struct Refused {
    pub(super) reference: ContentId,
    pub(super) actions: Vec<(String, Refusal)>,
}

/// The content of one INFO of ours.
#[derive(Clone)]
pub(super) enum Update {
    Msd(EncodedMsd),
    Refusal(Refused),
}

/// Responds to an INFO (RFC 6086 4.2.2), and returns what the PSAP says in it. Our 200 means only
/// that the INFO arrived.
pub(super) fn answer(cx: &mut Context<'_>, party: &Party, incoming: &Incoming) -> Received {
    let request = &incoming.request;
    let blocks = read(request, party);
    let response = match blocks {
        Ok(_) => request.response(200),
        Err(469) => request.response(469).with("Recv-Info", party.recv_info(cx.settings.dialect)),
        Err(415) => {
            request.response(415).with("Accept", cx.settings.dialect.accepted_control_type())
        }
        Err(status) => request.response(status),
    };
    cx.respond(incoming, response);

    let (mut msd, mut refusals, mut unusable) = (None, Vec::new(), Vec::new());
    let mut datatypes: Vec<String> = Vec::new();
    for (reference, block) in blocks.unwrap_or_default() {
        let negative = block.acks.into_iter().filter(|ack| ack.received == Some(false));
        unusable.extend(negative.map(|ack| ack.reference));
        let mut actions = Vec::new();
        for asked in block.requests.iter().take(MAX_REQUESTS) {
            let datatype = shortened(asked.datatype.as_deref().unwrap_or_default());
            // Each data type becomes an event, and one INFO must not flood the application.
            if asked.wants_data()
                && datatypes.len() < MAX_REQUESTS
                && !datatypes.contains(&datatype)
            {
                datatypes.push(datatype);
            }
            match (asked.wants_msd(), asked.wants_data()) {
                (true, _) => msd = Some(Demand::Msd(reference.clone())),
                (_, true) => actions.push(("send-data".to_owned(), Refusal::DataUnsupported)),
                _ => actions.push((shortened(&asked.action), Refusal::Unsupported)),
            }
        }
        if !actions.is_empty() {
            refusals.push(Demand::Refusal(Refused { reference, actions }));
        }
    }
    datatypes.into_iter().for_each(|datatype| cx.emit(Event::MsdRequested { datatype }));
    Received { demands: msd.into_iter().chain(refusals).collect(), unusable }
}

/// The control blocks of an INFO under their IDs, or the status that rejects it.
fn read(request: &Request, party: &Party) -> Result<Vec<(ContentId, ControlBlock)>, u16> {
    match request.headers.field("Info-Package") {
        Some(package) if !party.offers_ecall_package || !Dialect::is_package(package.value()) => {
            return Err(469);
        }
        _ if request.body.is_empty() => return Ok(Vec::new()),
        None => return Err(415),
        Some(_) => {}
    }
    let parts = request.parts().map_err(|error| unreadable(&error))?;
    if !parts.iter().any(|part| part.is_control() || part.is_msd()) {
        return Err(415);
    }
    let hinted = request.headers.field("Call-Info").map_or("", |info| info.uri());
    let blocks = parts.iter().filter(|part| part.is_control()).map(|part| {
        let block = ControlBlock::parse(&part.content).map_err(|error| unreadable(&error))?;
        Ok((part.id().unwrap_or_else(|| hinted.into()), block))
    });
    // One damaged block does not void the requests in the others.
    let (good, bad): (Vec<_>, Vec<_>) = blocks.partition(Result::is_ok);
    if good.is_empty() { bad } else { good }.into_iter().collect()
}

/// Logs why a body cannot be read, and returns the status that rejects it.
fn unreadable(error: &dyn std::error::Error) -> u16 {
    tracing::warn!(%error, "unreadable INFO");
    400
}

fn shortened(name: &str) -> String {
    name.chars().take(MAX_NAME_CHARS).collect()
}

/// Gives our INFO its package and body (TS 34.229-1 A.2.19).
pub(super) fn fill(
    cx: &mut Context<'_>,
    request: Request,
    update: &Update,
    id: &ContentId,
) -> Request {
    let dialect = cx.settings.dialect;
    let (purpose, part) = match update {
        Update::Msd(msd) => (dialect.package(), Part::new(dialect.msd_type(), msd.bytes.clone())),
        Update::Refusal(Refused { reference, actions }) => (
            dialect.refusal_purpose(),
            Part::new(dialect.control_type(), control::refusal_block(reference, actions)),
        ),
    };
    request
        .with("Call-Info", format!("{};purpose={purpose}", id.url()))
        .with("Info-Package", dialect.package())
        .with("Content-Disposition", "Info-Package")
        .with_parts(&[part.referenced(id, "by-reference")], cx.random)
}
