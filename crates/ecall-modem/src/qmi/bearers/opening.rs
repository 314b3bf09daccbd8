//! Answers the program's requests to open one bearer, as soon as either IP version can carry a call.

use std::convert::Infallible;
use std::time::Duration;

use ecall_core::Purpose;
use tokio::time::{sleep, timeout};

use super::profiles::Profiles;
use super::slot::Slot;
use super::state::State;
use crate::bearer::parameters::Bearer;
use crate::error::Error;
use crate::qmi::context::Context;

/// How long an IP version that has no P-CSCF waits for the other. An IPv6 address needs a router
/// advertisement, and one that is lost is asked for again after 4 s (RFC 4861 10).
const PCSCF_PATIENCE: Duration = Duration::from_secs(5);
/// How long a version that works waits for the settings of the other, if that has started too.
const READING_PATIENCE: Duration = Duration::from_millis(50);
/// How long the emergency bearer waits for the normal one to leave their common network device.
const DEVICE_PATIENCE: Duration = Duration::from_secs(3);
/// How long a bearer waits for its link to be made, which `ecall-ivs-links.service` does in 2 s.
const LINK_PATIENCE: Duration = Duration::from_secs(3);
/// The wait before a start is repeated that was refused while the radio was warming up.
const WARM_UP_PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn answer_requests(slot: &Slot, both: &[Slot; 2]) -> Infallible {
    loop {
        slot.state.until(&State::has_request).await;
        let mut current = slot.responder.lock().await;
        *current = slot.state.with(State::take_request);
        let Some(responder) = current.as_mut() else { continue };
        let limit = responder.limit();
        let is_withdrawn = |state: &State| state.has_request() || !state.is_wanted;
        let result = tokio::select! {
            biased;
            () = slot.state.until(&is_withdrawn) => Err(Error::Interrupted),
            () = responder.caller_gives_up() => Err(Error::TimedOut { limit }),
            result = open(slot, both) => result,
        };
        slot.state.change(|state| state.finish_answering(result.is_ok()));
        if let Some(responder) = current.take() {
            responder.send(result);
        }
    }
}

/// Tries again if the radio turns out to have been off, or the profile to have gone.
async fn open(slot: &Slot, both: &[Slot; 2]) -> Result<Bearer, Error> {
    let Context { board, radio, .. } = &*slot.context;
    // After a restart, the registration that follows needs the card.
    board.until_available().await;
    await_link(slot).await?;
    // The network may refuse a bare APN, or give a bearer that is not for emergencies.
    let mut has_read_profiles = slot.state.with(|state| state.is_target_a_guess && state.is_down());
    if has_read_profiles {
        choose_profile_again(slot).await;
    }
    let mut has_taken_device = false;
    loop {
        radio.ensure_on().await;
        has_taken_device |= claim_device(slot, both).await?;
        let outcome = start_both_versions(slot).await;
        if outcome.is_ok() {
            return outcome;
        }
        // Just after the module has been opened, a shared device shows only once clients are bound.
        if !has_taken_device && claim_device(slot, both).await? {
            has_taken_device = true;
            continue;
        }
        if radio.is_warming_up() {
            sleep(WARM_UP_PAUSE).await;
        } else if !radio.recover().await {
            if has_read_profiles || !slot.state.with(|state| state.doubts_profile()) {
                return outcome;
            }
            has_read_profiles = true;
            if !choose_profile_again(slot).await {
                return outcome;
            }
        }
    }
}

async fn await_link(slot: &Slot) -> Result<(), Error> {
    slot.state.until(&|state| state.link.is_some()).await;
    let is_made = slot.state.until(&|state| state.link.is_some_and(|link| !link.is_awaited));
    let missing = |_| Error::bearer("its network interface does not exist");
    timeout(LINK_PATIENCE, is_made).await.map_err(missing)
}

/// Returns whether the choice has changed.
async fn choose_profile_again(slot: &Slot) -> bool {
    let target = Profiles::read(&slot.context.link).await.choose(slot).await;
    slot.state.with(|state| state.target.replace(target.clone())) != Some(target)
}

/// Where both bearers have one network device, the emergency bearer takes it from the normal one.
/// Returns whether it had to.
async fn claim_device(slot: &Slot, [emergency, normal]: &[Slot; 2]) -> Result<bool, Error> {
    let is_contested = emergency.state.with(|emergency| {
        normal.state.with(|normal| {
            let is_normal_in_use = normal.is_wanted || !normal.is_down();
            emergency.is_wanted && is_normal_in_use && emergency.shares_device_with(normal)
        })
    });
    if !is_contested {
        return Ok(false);
    }
    if slot.purpose == Purpose::Normal {
        return Err(Error::bearer("the emergency bearer has the one network device"));
    }
    normal.state.change(State::make_way);
    let _ = timeout(DEVICE_PATIENCE, normal.state.until(&State::is_down)).await;
    Ok(true)
}

/// A version that is still starting when this returns goes on, and a later request gets it too.
async fn start_both_versions(slot: &Slot) -> Result<Bearer, Error> {
    slot.state.change(State::ask_sessions);
    slot.state.until(&|state| state.has_address() || state.is_settled()).await;
    let can_call = |state: &State| state.can_reach_pcscf() || state.is_settled();
    let _ = timeout(PCSCF_PATIENCE, slot.state.until(&can_call)).await;
    let _ = timeout(READING_PATIENCE, slot.state.until(&|state| !state.is_reading())).await;
    slot.state.with(|state| state.outcome())
}
