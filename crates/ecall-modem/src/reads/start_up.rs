//! The order of the main port's set-up, from the moment that it can control calls.
//!
//! Reading the card takes dozens of commands. For a program that cannot wait that long on a slow
//! module, what a call needs is read first, and the status is published as it grows.

use std::time::Duration;

use tokio::time::Instant;

use super::status::{enable_urcs, read, read_early_identities, send};
use crate::agenda::Topic;
use crate::channel::Stream;
use crate::error::Error;
use crate::network::Domain;
use crate::procedures::set_up::{self, NUMERIC_OPERATOR};
use crate::role::Role;
use crate::scheduler::Scheduler;

/// How long after the port is opened a complete status is waited for, before an early one is given.
pub(crate) const PATIENCE: Duration = Duration::from_secs(4);

/// Configures the module, starts the GNSS receiver, and reads every topic once, since URCs report
/// only changes. The status is published at the end, or from `early_from` if that comes sooner.
pub(crate) async fn finish_set_up<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    early_from: Option<Instant>,
) -> Result<(), Error> {
    let shared = scheduler.channel.shared();
    wait_for_list_of_calls(scheduler).await?;
    if let Some(early_from) = early_from {
        read_what_a_call_needs(scheduler, early_from).await?;
    }
    for command in set_up::remaining_commands(Role::Main, &shared.settings) {
        scheduler.serve_urgent_work().await?;
        set_up::send(&mut scheduler.channel, command).await?;
    }
    if shared.settings.nmea || shared.settings.start_gnss {
        // A receiver that is already running refuses, which does no harm.
        for command in shared.settings.profile.start_gnss() {
            send(scheduler, command).await?;
        }
    }
    for topic in Topic::ALL {
        let is_read = early_from.is_some() && matches!(topic, Topic::Imei | Topic::Registration(_));
        if !is_read {
            read(scheduler, topic).await?;
        }
    }
    scheduler.channel.tracker.finish_set_up();
    Ok(())
}

/// The program must hear of a call that is up before it acts on a status. Either port may be the
/// one that asks.
async fn wait_for_list_of_calls<S: Stream>(scheduler: &mut Scheduler<'_, S>) -> Result<(), Error> {
    let shared = scheduler.channel.shared();
    loop {
        scheduler.serve_urgent_work().await?;
        if shared.with(|state| state.calls.has_listed_calls()) {
            return Ok(());
        }
        shared.changed(Role::Main).await;
    }
}

/// Reads the eCall flag, which chooses the domain; then the operator, which says whether this is
/// a test network; and then the registrations. The identities go ahead once IMS is to be used.
async fn read_what_a_call_needs<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    early_from: Instant,
) -> Result<(), Error> {
    read(scheduler, Topic::EcallFlag).await?;
    read_identities_if_ims_needs_them(scheduler).await?;
    scheduler.channel.tracker.allow_early_status(early_from);

    // The operator is given only if a change would be reported in each domain that is attached.
    let mut unread = Vec::new();
    for domain in [Domain::Eps, Domain::FiveGs, Domain::Cs] {
        if enable_urcs(scheduler, domain).await? {
            unread.push(domain);
        } else {
            read(scheduler, Topic::Registration(domain)).await?;
        }
        read_identities_if_ims_needs_them(scheduler).await?;
    }
    send(scheduler, NUMERIC_OPERATOR).await?;
    read(scheduler, Topic::Operator).await?;

    for domain in unread {
        read_identities_if_ims_needs_them(scheduler).await?;
        read(scheduler, Topic::Registration(domain)).await?;
    }
    if !scheduler.has_early_identities {
        read_early_identities(scheduler).await?;
    }
    // A module that is still attaching has made these two unknown again by now.
    read(scheduler, Topic::EcallFlag).await?;
    read(scheduler, Topic::Operator).await
}

async fn read_identities_if_ims_needs_them<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
) -> Result<(), Error> {
    let is_bearer_wanted =
        scheduler.channel.shared().with(|state| state.bearers.has_emergency_request());
    let is_ims_first = scheduler.channel.tracker.cell_supports_ecall_over_ims();
    if (is_bearer_wanted || is_ims_first) && !scheduler.has_early_identities {
        read_early_identities(scheduler).await?;
    }
    Ok(())
}
