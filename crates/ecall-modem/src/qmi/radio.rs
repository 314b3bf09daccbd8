//! The DMS part: the IMEI, and whether the radio is on. Its client is also the witness.

use std::convert::Infallible;
use std::time::Duration;

use ecall_qmi::ErrorCode;
use ecall_qmi::dms::{self, OperatingMode};
use tokio::time::Instant;

use super::board::{Board, Part};
use super::link::{Client, Failure, Link, QUICK};
use super::watched::Watched;
use crate::error::Error;
use crate::identity;
use crate::radio::{FULL, MINIMUM, Radio as Policy};
use crate::role::Role;

const SWITCH_LIMIT: Duration = Duration::from_secs(15);

#[derive(Default)]
pub(super) struct Radio {
    state: Watched<State>,
}

#[derive(Default)]
struct State {
    /// When the radio may be switched on, which is the same as over AT.
    policy: Policy,
    /// Whether the part has looked at the latest request and done what it called for.
    is_settled: bool,
    /// Whether dials and bearers wait for the witness's next answer.
    awaits_witness: bool,
}

impl Radio {
    /// The program wants the radio on for an eCall.
    pub(super) fn request(&self) {
        self.ask(Policy::request);
    }

    /// A dial or an emergency bearer begins, which may come long after the program's request.
    pub(super) fn renew_request(&self) {
        self.ask(Policy::renew_request);
    }

    /// The module may have restarted unseen. It may then be on another network than the status says,
    /// and our clients' numbers may be another program's. So no call begins before they are checked.
    pub(super) fn require_witness(&self) {
        self.state.change(|state| state.awaits_witness = true);
    }

    /// Comes ahead of a dial or a bearer's start. It returns at once unless the radio is off, or the
    /// witness is awaited.
    pub(super) async fn ensure_on(&self) {
        let is_on = |state: &State| state.is_settled || state.policy.level == Some(FULL);
        self.state.until(&|state| is_on(state) && !state.awaits_witness).await;
    }

    /// Comes after a refused dial or start, since the radio may have been switched off unseen.
    /// Returns whether it has just been switched on, so that the request is worth repeating.
    pub(super) async fn recover(&self) -> bool {
        self.ask(|policy| policy.doubt(Instant::now()));
        self.state.until(&|state| state.is_settled).await;
        self.is_warming_up()
    }

    /// Whether we switched the radio on so lately that it may not have found a network yet.
    pub(super) fn is_warming_up(&self) -> bool {
        self.state.with(|state| state.policy.is_warming_up(Instant::now()))
    }

    /// Whether the radio is known to be off. A module may then call its card absent or failed.
    pub(super) fn is_off(&self) -> bool {
        self.state.with(|state| state.policy.level == Some(MINIMUM))
    }

    /// Waits until [`is_off`](Self::is_off) is no longer `was_off`.
    pub(super) async fn changed_from(&self, was_off: bool) {
        self.state.until(&|state| (state.policy.level == Some(MINIMUM)) != was_off).await;
    }

    pub(super) fn handle_loss(&self) {
        self.ask(|policy| policy.handle_port_failure(Role::Main, Instant::now()));
    }

    pub(super) async fn serve(
        &self,
        client: &Client,
        link: &Link,
        board: &Board,
    ) -> Result<Infallible, Error> {
        // A module that refuses is asked for its mode after each attempt to call that fails.
        unless_refused(client.set_up(dms::report_operating_mode()).await)?;
        self.read_mode(client, board).await?;
        self.state.with(|state| state.policy.note_set_up(Instant::now()));
        let imei = unless_refused(client.set_up(dms::imei()).await)?.flatten();
        board.update(|status| status.imei = imei.as_deref().and_then(identity::imei_from_digits));
        board.mark_ready(Part::Radio);
        loop {
            tokio::select! {
                biased;
                () = self.state.until(&|state| state.awaits_witness) => self.check_clients(client, link, board).await?,
                () = self.state.until(&|state| !state.is_settled) => self.settle(client, board).await?,
                () = link.suspicion() => self.check_clients(client, link, board).await?,
                message = client.next_indication() => {
                    if let Some(Some(mode)) = client.read(&dms::EVENT, &message) {
                        self.note_mode(mode, board);
                    }
                }
            }
        }
    }

    /// Switches the radio on if it is off and an eCall needs it.
    async fn settle(&self, client: &Client, board: &Board) -> Result<(), Error> {
        let is_in_doubt = self.state.with(|state| {
            state.policy.note_set_up(Instant::now());
            state.policy.take_doubt()
        });
        if is_in_doubt {
            return self.read_mode(client, board).await;
        }
        let is_due = self.state.change(|state| {
            state.is_settled = !state.policy.begin_switching(Role::Main, Instant::now());
            !state.is_settled
        });
        if !is_due {
            return Ok(());
        }
        tracing::info!("switching the modem's radio on for an eCall");
        let request = dms::set_operating_mode(OperatingMode::ONLINE);
        let is_on = match client.request(request, SWITCH_LIMIT).await {
            Ok(()) | Err(Failure::Refused(ErrorCode::NO_EFFECT)) => true,
            Err(failure) => {
                tracing::warn!(%failure, "the modem did not switch its radio on");
                false
            }
        };
        self.state.change(|state| state.policy.finish_switching(is_on, Instant::now()));
        if is_on {
            board.update(|status| status.radio_off = false);
        }
        Ok(())
    }

    async fn read_mode(&self, client: &Client, board: &Board) -> Result<(), Error> {
        if let Some(mode) = unless_refused(client.request(dms::operating_mode(), QUICK).await)? {
            self.note_mode(mode, board);
        }
        Ok(())
    }

    async fn check_clients(
        &self,
        client: &Client,
        link: &Link,
        board: &Board,
    ) -> Result<(), Error> {
        if let Some(mode) = unless_refused(link.ask_witness(client.number()?, QUICK).await)? {
            self.note_mode(mode, board);
        }
        self.state.change(|state| state.awaits_witness = false);
        Ok(())
    }

    fn note_mode(&self, mode: OperatingMode, board: &Board) {
        let is_off = mode != OperatingMode::ONLINE;
        if is_off && !self.is_off() {
            tracing::warn!(mode = mode.0, "the modem's radio is off; an eCall will switch it on");
        }
        self.ask(|policy| policy.level = Some(if is_off { MINIMUM } else { FULL }));
        board.update(|status| status.radio_off = is_off);
    }

    /// Changes the policy, and has the part look at it.
    fn ask(&self, action: impl FnOnce(&mut Policy)) {
        self.state.change(|state| {
            action(&mut state.policy);
            state.is_settled = false;
        });
    }
}

/// A refusal leaves a value unknown. Silence means that the module or this client has gone.
fn unless_refused<T>(result: Result<T, Failure>) -> Result<Option<T>, Error> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(Failure::Refused(_) | Failure::Malformed(_)) => Ok(None),
        Err(failure) => Err(failure.into()),
    }
}
