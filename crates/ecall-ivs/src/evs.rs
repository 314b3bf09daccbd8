//! Whether the agent has an EVS codec, and so whether it offers EVS.
//!
//! The codec is the program's, or comes from `audio.evs_library`. Unlike a library for AMR, that one
//! must be loaded before the offer is made.

use std::path::PathBuf;
use std::time::Duration;

use ecall_codecs::Refusal;
use ecall_media::codec::{Codec, Codecs};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::config::Audio;
use crate::thread;

/// How long after the agent's start a call waits for the library. A call before a slower library has
/// passed its trial goes without EVS.
const START_PATIENCE: Duration = Duration::from_secs(1);

/// Where the EVS codec comes from, or why there is none.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Source {
    /// No codec was supplied, or `audio.codecs` leaves EVS out.
    None,
    Program,
    OnTrial(PathBuf),
    Library(PathBuf),
    Refused(PathBuf, Refusal),
}

impl Source {
    /// The codecs to offer, best first. If that would be none, it is every built-in one.
    pub(crate) fn offer(&self, audio: &Audio) -> Vec<Codec> {
        let mut codecs = audio.codecs.clone();
        codecs.retain(|codec| *codec != Codec::Evs || self.has_codec());
        if codecs.is_empty() { Codec::ALL.to_vec() } else { codecs }
    }

    pub(crate) fn has_codec(&self) -> bool {
        matches!(self, Self::Program | Self::Library(_))
    }

    /// A line for the log and for `check`. `None` if nobody has asked for EVS.
    pub(crate) fn describe(&self, audio: &Audio) -> Option<String> {
        let lack = match self {
            Self::Program => return Some("EVS is offered, with the program's own codec".into()),
            Self::Library(path) => return Some(format!("EVS is offered, with {}", path.display())),
            Self::OnTrial(path) => format!("{} is still on trial", path.display()),
            Self::Refused(path, refusal) => format!("{} {refusal}", path.display()),
            Self::None if audio.names_evs => {
                "audio.codecs names it, but no codec is supplied; set audio.evs_library".into()
            }
            Self::None if audio.evs_library.is_some() => "audio.codecs leaves it out".into(),
            Self::None => return None,
        };
        Some(format!("EVS is not offered: {lack}"))
    }
}

pub(crate) struct Evs {
    source: Source,
    trial: Option<JoinHandle<Result<Codecs, Refusal>>>,
    patience_ends: Instant,
    /// What the program has supplied.
    own: Codecs,
    /// The program's codecs, and the library's once it is loaded.
    supplied: watch::Sender<Codecs>,
}

impl Evs {
    /// Starts the library's trial, if there is one to try. `own` are the program's codecs.
    pub(crate) fn start(audio: &Audio, own: Codecs) -> Self {
        let supplied = watch::Sender::new(own.clone());
        let patience_ends = Instant::now() + START_PATIENCE;
        let mut evs = Self { source: Source::None, trial: None, patience_ends, own, supplied };
        evs.reconfigure(audio);
        evs
    }

    pub(crate) fn source(&self) -> &Source {
        &self.source
    }

    /// The codecs for the voice path.
    pub(crate) fn supplied(&self) -> watch::Receiver<Codecs> {
        self.supplied.subscribe()
    }

    /// Follows a new configuration. A library that was refused is tried again.
    pub(crate) fn reconfigure(&mut self, audio: &Audio) {
        let source = match &audio.evs_library {
            _ if !audio.codecs.contains(&Codec::Evs) => Source::None,
            _ if self.own.has(Codec::Evs) => Source::Program,
            Some(path) if self.source == Source::Library(path.clone()) => return,
            Some(path) => Source::OnTrial(path.clone()),
            None => Source::None,
        };
        self.supplied.send_replace(self.own.clone());
        self.trial = match &source {
            Source::OnTrial(path) => Some(tokio::spawn(load(path.clone()))),
            _ => None,
        };
        self.source = source;
    }

    pub(crate) fn is_on_trial(&self) -> bool {
        self.trial.is_some()
    }

    /// Until when a call is to wait for the trial. `None` if it is not to wait.
    pub(crate) fn awaited_until(&self) -> Option<Instant> {
        Some(self.patience_ends).filter(|end| self.is_on_trial() && Instant::now() < *end)
    }

    /// Waits for the library's trial to end, and returns at once if there is none. Cancel-safe.
    pub(crate) async fn finish_trial(&mut self) {
        let (Some(trial), Source::OnTrial(path)) = (&mut self.trial, &self.source) else { return };
        let outcome = trial.await.unwrap_or_else(|error| Err(Refusal::Unproven(error.to_string())));
        self.source = match outcome {
            Ok(codecs) => {
                self.supplied.send_replace(self.own.clone().or(&codecs));
                Source::Library(path.clone())
            }
            Err(refusal) => Source::Refused(path.clone(), refusal),
        };
        self.trial = None;
    }

    /// Logs whether EVS is offered, once that is known.
    pub(crate) fn log(&self, audio: &Audio) {
        match self.source.describe(audio).filter(|_| !self.is_on_trial()) {
            Some(line) if self.source.has_codec() => tracing::info!("{line}"),
            Some(line) => tracing::warn!("{line}"),
            None => {}
        }
    }
}

async fn load(path: PathBuf) -> Result<Codecs, Refusal> {
    let outcome = thread::run("evs", move || Ok(ecall_codecs::load_evs(&path))).await;
    outcome.unwrap_or_else(|error| Err(Refusal::Unproven(format!("its trial failed: {error}"))))
}
