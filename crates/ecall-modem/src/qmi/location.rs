//! The LOC part: starts the GNSS receiver, and passes on its NMEA sentences.

use std::convert::Infallible;

use ecall_qmi::{Service, loc};

use super::context::Context;
use super::link::{Failure, QUICK};
use super::retry::Retry;

/// A longer line is dropped. NMEA 0183 allows 82 characters, and receivers exceed that.
const MAX_SENTENCE: usize = 512;

pub(super) async fn serve(context: &Context) -> Infallible {
    if !context.settings.nmea && !context.settings.start_gnss {
        return std::future::pending().await;
    }
    let mut retry = Retry::default();
    loop {
        let Err(failure) = follow(context).await;
        retry.wait_after(&failure, "position").await;
    }
}

async fn follow(context: &Context) -> Result<Infallible, Failure> {
    let client = context.link.allocate(Service::LOC).await?;
    if context.settings.nmea {
        client.request(loc::report_nmea(), QUICK).await?;
    }
    client.request(loc::start(), QUICK).await?;
    // A receiver that cannot say which sentences it writes is likely to write the usual ones.
    let _ = client.request(loc::ask_sentence_types(), QUICK).await;
    loop {
        let message = client.next_indication().await;
        if let Some(text) = client.read(&loc::NMEA, &message).filter(|_| context.settings.nmea) {
            let lines = text.split(['\r', '\n']);
            for sentence in lines.filter(|line| line.starts_with('$') && line.len() <= MAX_SENTENCE)
            {
                context.outbox.push_sentence(sentence);
            }
        } else if let Some(Some(types)) = client.read(&loc::SENTENCE_TYPES, &message)
            && types & loc::GGA_AND_RMC != loc::GGA_AND_RMC
        {
            // The set is shared with the module's other users, so it is only ever added to.
            let request = loc::set_sentence_types(types | loc::GGA_AND_RMC);
            if let Err(failure) = client.request(request, QUICK).await {
                tracing::warn!(%failure, "cannot make the modem's receiver write GGA and RMC");
            }
        }
    }
}
