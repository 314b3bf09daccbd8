//! The IMSA part: whether the module's own IMS client is registered, which it should not be.

use std::convert::Infallible;
use std::time::Duration;

use ecall_qmi::{Service, imsa};
use tokio::time::sleep;

use super::board::Part;
use super::context::Context;
use super::link::{Failure, QUICK};
use super::retry::Retry;

/// How long the first status waits for this. No call needs it.
const PATIENCE: Duration = Duration::from_secs(1);

pub(super) async fn serve(context: &Context) -> Infallible {
    let give_up_waiting = async {
        sleep(PATIENCE).await;
        context.board.mark_ready(Part::ModuleIms);
    };
    let keep_following = async {
        let mut retry = Retry::default();
        loop {
            let Err(failure) = follow(context).await;
            context.board.mark_ready(Part::ModuleIms);
            retry.wait_after(&failure, "state of its own IMS client").await;
        }
    };
    tokio::join!(biased; keep_following, give_up_waiting).0
}

async fn follow(context: &Context) -> Result<Infallible, Failure> {
    let client = context.link.allocate(Service::IMSA).await?;
    match client.request(imsa::report_registration(), QUICK).await {
        Err(Failure::Refused(_)) => {
            client.request(imsa::bind(), QUICK).await?;
            client.request(imsa::report_registration(), QUICK).await?;
        }
        result => result?,
    }
    let mut is_registered = client.request(imsa::is_registered(), QUICK).await?;
    loop {
        context.board.update(|status| status.module_ims_registered = is_registered);
        context.board.mark_ready(Part::ModuleIms);
        let message = client.next_indication().await;
        is_registered = client.read(&imsa::REGISTRATION, &message).unwrap_or(is_registered);
    }
}
