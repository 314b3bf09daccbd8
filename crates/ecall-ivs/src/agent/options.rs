//! What the program that starts an agent decides, and why a start can be refused.

use std::path::PathBuf;

use ecall_media::codec::Codecs;

use crate::capture::Capture;
use crate::config::Config;
use crate::history::History;
use crate::modem::Backend;
use crate::net::Rewrite;
use crate::store::{FolderInUse, Store};

/// The choices that belong to the program rather than to the configuration file. The default
/// suits a program that places one call and exits.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where to record SIP.
    pub capture: Option<Capture>,
    /// Whether to hold a normal registration between calls, unless `agent.dormant` is set.
    pub stay_registered: bool,
    /// Whether to run T9 after an eCall, and answer the PSAP's callback.
    pub await_callback: bool,
    /// Whether an emergency whose MSD no PSAP has is still dialled after the redial window, for
    /// `timers.retry`. Otherwise the eCall ends with that window.
    pub keep_calling: bool,
    /// Whether the program is started again whenever it stops, as a service is. If the incident is
    /// stored, stopping then leaves a connected emergency call on CS up, and the next run adopts it.
    pub expects_restart: bool,
    /// The program's own way of driving the module, used in place of AT and QMI.
    ///
    /// The configuration should have `modem.backend = "custom"`. If it has no `[modem]` table at
    /// all, `modem.live` counts as false.
    pub modem: Option<Box<dyn Backend>>,
    /// The program's own speech codecs. Each is used ahead of the agent's. With an encoder and a
    /// decoder for EVS, the agent offers EVS, unless `audio.codecs` leaves it out.
    pub codecs: Codecs,
    /// For test tools: changes or drops each outgoing SIP message.
    #[doc(hidden)]
    pub rewrite: Option<Rewrite>,
    /// Whether to emit `Event::Ready` after start-up.
    pub(super) emit_ready: bool,
    pub(super) store: Option<Store>,
    pub(super) history: History,
}

impl Options {
    /// The options for a vehicle: the agent says when it is ready, stays registered, keeps calling
    /// for `timers.retry`, is reachable for a callback, and resumes an incident that is stored in
    /// `agent.state_dir`.
    ///
    /// # Errors
    ///
    /// If another agent has that folder. Any other trouble with it is only logged.
    pub fn vehicle(config: &Config) -> Result<Self, StartError> {
        let store = config.state_dir.as_ref().map(|folder| {
            Store::open(folder, config.timers.resume)
                .map_err(|FolderInUse| StartError::StoreInUse(folder.clone()))
        });
        Ok(Self {
            stay_registered: true,
            await_callback: true,
            keep_calling: true,
            emit_ready: true,
            // The history is read only once the store has locked the folder.
            store: store.transpose()?,
            history: config.state_dir.as_deref().map(History::open).unwrap_or_default(),
            ..Self::default()
        })
    }
}

/// Why an agent must not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// Two agents on one store would each place the other's call.
    #[error("another agent is using agent.state_dir, {}", .0.display())]
    StoreInUse(PathBuf),
    /// The configuration expects a back end in [`Options::modem`], and there is none.
    #[error(
        "modem.backend is \"custom\", but this program has no back end of its own; write \"at\" \
         and set modem.port or modem.qmi"
    )]
    NoBackend,
}
