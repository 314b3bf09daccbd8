//! Decides what is done with the card next: challenges first, and then reading it.

use std::convert::Infallible;
use std::future::pending;
use std::sync::Arc;

use ecall_qmi::{Service, uim};
use tokio::time::{Instant, sleep_until};

use super::port::Port;
use super::state::Stage;
use crate::agenda::Topic;
use crate::error::Error;
use crate::qmi::board::Part as DriverPart;
use crate::qmi::link::Failure;
use crate::qmi::refusal::Refusal;
use crate::status::SimState;
use crate::uicc::contents;
use crate::uicc::port::{self, CardPort, Part};
use crate::uicc::reading::{self, Card, EF_AD};

/// The USIM's file with the IMSI (TS 31.102 4.2.2).
const EF_IMSI: u16 = 0x6F07;

struct Worker<'a> {
    port: &'a mut Port,
    /// The IMSI that was read last.
    imsi: Option<String>,
    was_radio_off: bool,
}

/// Serves the card until the module is lost.
pub(super) async fn run(port: &mut Port) -> Result<Infallible, Error> {
    let shared = port.shared.clone();
    shared.state.with(|state| {
        state.stage = Stage::Serving;
        state.agenda.add(Topic::Sim);
    });
    port.takes_challenges = false;
    let mut worker = Worker { port, imsi: None, was_radio_off: false };
    while shared.state.with(|state| state.stage == Stage::Serving) {
        worker.port.note_wait();
        worker.step().await?;
    }
    worker.port.note_wait();
    port::release(worker.port).await?;
    shared.state.change(|state| state.stage = Stage::Stopped);
    pending().await
}

impl Worker<'_> {
    /// Does one piece of work, or waits until there may be one.
    async fn step(&mut self) -> Result<(), Error> {
        let shared = self.port.shared.clone();
        let changed = shared.state.changed();
        let (has_challenge, is_read_due, retry_at, client) = shared.state.with(|state| {
            let is_read_due = state.agenda.next(Instant::now()).is_some();
            let has_challenge = !state.challenges.is_empty();
            (has_challenge, is_read_due, state.agenda.next_retry_at(), state.client.clone())
        });
        if has_challenge && self.port.takes_challenges {
            return self.port.serve_challenges().await;
        }
        if is_read_due {
            return self.read().await;
        }
        if self.port.is_imsi_in_doubt {
            return self.check_imsi().await;
        }
        let indication = async {
            let Some(client) = &client else { return pending().await };
            client.read(&uim::CARD_STATUS, &client.next_indication().await)
        };
        tokio::select! {
            biased;
            () = changed => {}
            status = indication => self.port.handle_indication(status),
            // A module may switch its card off and on with the radio.
            () = shared.context.radio.changed_from(self.was_radio_off) => self.port.doubt_card(),
            () = sleep_until(retry_at.unwrap_or_else(Instant::now)), if retry_at.is_some() => {}
        }
        Ok(())
    }

    /// Reads the card's state and, if it is ready, its files.
    async fn read(&mut self) -> Result<(), Error> {
        let shared = self.port.shared.clone();
        let radio = &shared.context.radio;
        self.ensure_client().await?;
        let changes = shared.state.with(|state| state.changes);
        if let Ok(status) = self.port.request(uim::get_card_status()).await? {
            shared.note_read_status(&status, changes);
        }
        self.was_radio_off = radio.is_off();
        self.port.is_imsi_in_doubt = false;
        let (sim, changes) = shared.state.with(|state| {
            state.agenda.remove(Topic::Sim);
            (state.view.sim, state.changes)
        });

        let (mut card, mut imsi) = (Card::default(), None);
        // While a module powers its card up, it may say that there is none.
        let mut needs_retry = !sim.is_unusable() || radio.is_warming_up();
        if matches!(sim, SimState::Ready | SimState::Unknown) {
            imsi = self.read_imsi().await?;
        }
        if imsi.is_some() {
            let mnc_length = self.port.read_file(EF_AD, Part::Start { length: 4 }).await?;
            let mnc_length = mnc_length.ok().and_then(|file| contents::mnc_length(&file));
            if !self.port.takes_challenges {
                self.offer_usim(imsi.clone(), mnc_length);
            }
            card = reading::read(self.port, mnc_length).await?;
            needs_retry = card.is_incomplete;
        } else {
            port::release(self.port).await?;
        }

        // If the card has changed meanwhile, that has been reported, and another read is due.
        if shared.state.with(|state| state.changes == changes) {
            self.imsi.clone_from(&imsi);
            shared.report(imsi, card);
        }
        if needs_retry {
            shared.state.with(|state| state.agenda.retry(Topic::Sim, Instant::now()));
        }
        self.port.takes_challenges = true;
        shared.context.board.mark_ready(DriverPart::Card);
        Ok(())
    }

    /// A module that refuses a client is asked again at each retry of the read.
    async fn ensure_client(&mut self) -> Result<(), Error> {
        let shared = self.port.shared.clone();
        if shared.state.with(|state| state.client.is_some()) {
            return Ok(());
        }
        let client = match shared.context.link.allocate(Service::UIM).await {
            Ok(client) => Arc::new(client),
            Err(Failure::Lost(error)) => return Err(error),
            Err(failure) => {
                tracing::warn!(%failure, "the modem gives no UIM client, so the SIM cannot be used");
                shared.context.board.note_refusal(Refusal::of_client(Service::UIM, &failure));
                return Ok(());
            }
        };
        shared.context.board.clear_refusal(Service::UIM);
        shared.state.with(|state| state.client = Some(client.clone()));
        if let Err(failure) = client.set_up(uim::register_for_card_status()).await {
            tracing::warn!(%failure, "the modem will not announce a change of SIM");
        }
        Ok(())
    }

    async fn read_imsi(&mut self) -> Result<Option<String>, Error> {
        let file = self.port.read_file(EF_IMSI, Part::Start { length: 9 }).await?;
        let file = file.inspect_err(|fault| tracing::debug!(%fault, "cannot read the SIM's IMSI"));
        Ok(file.ok().and_then(|file| contents::imsi(&file)))
    }

    /// Gives an early status what an emergency registration needs, while the rest is being read.
    fn offer_usim(&mut self, imsi: Option<String>, mnc_length: Option<u8>) {
        self.port.access().use_usim_for_now();
        self.port.takes_challenges = true;
        self.port.shared.context.board.update(|status| {
            status.imsi = imsi;
            status.mnc_length = mnc_length;
            status.can_authenticate = true;
        });
    }

    /// Has the whole card read only if its IMSI has changed. A module may announce each channel that
    /// is opened, so a whole read for each announcement would never end.
    async fn check_imsi(&mut self) -> Result<(), Error> {
        self.port.is_imsi_in_doubt = false;
        if self.imsi.is_none() {
            self.port.doubt_card();
            return Ok(());
        }
        let imsi = self.read_imsi().await?;
        if imsi != self.imsi {
            self.port.shared.state.with(|state| state.resets += u64::from(imsi.is_some()));
            self.port.doubt_card();
        }
        Ok(())
    }
}
