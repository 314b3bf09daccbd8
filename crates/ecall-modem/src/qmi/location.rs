//! The LOC part: starts the GNSS receiver, and passes on its NMEA sentences.

use std::convert::Infallible;
use std::time::Duration;

use ecall_qmi::{Service, loc};
use tokio::time::timeout;

use super::context::Context;
use super::link::{Client, Failure, QUICK};
use super::refusal::Refusal;
use super::retry::Retry;

/// A longer line is dropped. NMEA 0183 allows 82 characters, and receivers exceed that.
const MAX_SENTENCE: usize = 512;
/// After this long without a sentence, our clients are checked once.
const SILENCE: Duration = Duration::from_secs(3);

pub(super) async fn serve(context: &Context) -> Infallible {
    if !context.settings.nmea && !context.settings.start_gnss {
        return std::future::pending().await;
    }
    let mut retry = Retry::default();
    loop {
        let (failure, refusal) = match context.link.allocate(Service::LOC).await {
            Ok(client) => {
                let Err(failure) = follow(context, &client).await;
                (failure.clone(), Refusal::of_request(Service::LOC, "start its receiver", &failure))
            }
            Err(failure) => (failure.clone(), Refusal::of_client(Service::LOC, &failure)),
        };
        context.board.note_refusal(refusal);
        retry.wait_after(&failure, "position").await;
    }
}

async fn follow(context: &Context, client: &Client) -> Result<Infallible, Failure> {
    if context.settings.nmea {
        client.request(loc::report_nmea(), QUICK).await?;
    }
    client.request(loc::start(), QUICK).await?;
    context.board.clear_refusal(Service::LOC);
    // A receiver that cannot say which sentences it writes is likely to write the usual ones.
    let _ = client.request(loc::ask_sentence_types(), QUICK).await;
    loop {
        let message = match timeout(SILENCE, client.next_indication()).await {
            Ok(message) => message,
            Err(_) => {
                // The module may have restarted unseen, and a dormant agent has no other sign of it.
                if context.settings.nmea {
                    context.link.raise_suspicion();
                }
                client.next_indication().await
            }
        };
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
