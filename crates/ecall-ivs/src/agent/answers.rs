//! What the agent answers to a command, and the futures through which that comes.

use std::pin::Pin;
use std::task::{Context, Poll};

use ecall_core::{Fault, Faults};
use serde::{Serialize, Serializer};
use tokio::sync::oneshot;

use crate::config::ConfigError;

/// The outcome of a command.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Confirmation {
    /// False for a trigger that a call under way already serves, and for an order to cancel or to
    /// end a test that found nothing to end.
    pub accepted: bool,
    /// Whether the state that followed is in `agent.state_dir`, and so survives a power cut.
    pub stored: bool,
}

/// A command's [`Confirmation`], or `None` if the agent has stopped or is flooded. The command is
/// carried out whether or not this is awaited.
#[derive(Debug)]
pub struct Receipt(pub(super) Answer<Confirmation>);

impl Receipt {
    /// Waits on a thread that runs no async code.
    ///
    /// # Panics
    ///
    /// Inside a tokio runtime.
    pub fn wait(self) -> Option<Confirmation> {
        self.0.wait()
    }
}

impl Future for Receipt {
    type Output = Option<Confirmation>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context)
    }
}

/// As a [`Receipt`], for a command that has another answer than a confirmation.
#[derive(Debug)]
pub struct Answer<T>(pub(super) oneshot::Receiver<T>);

impl<T> Answer<T> {
    /// Waits on a thread that runs no async code.
    ///
    /// # Panics
    ///
    /// Inside a tokio runtime.
    pub fn wait(self) -> Option<T> {
        self.0.blocking_recv().ok()
    }
}

impl<T> Future for Answer<T> {
    type Output = Option<T>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(Result::ok)
    }
}

/// The result of a self-test, with what an inspector compares against the maker's reference data.
/// Each hash is SHA-256, in hex.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SelfTest {
    /// What has failed. It is empty when all is well.
    pub faults: Faults,
    /// What was seen of each fault, for a mechanic. The wording may change.
    #[serde(serialize_with = "as_map")]
    pub details: Vec<(Fault, String)>,
    /// The agent's release, such as `0.1.0`.
    pub version: &'static str,
    /// The hash of the program or shared library that holds the agent, if that can be read.
    pub program_sha256: Option<String>,
    /// The hash of the configuration's file, as it was when the agent last took it.
    pub config_sha256: String,
    /// A hash that also covers the overrides, and the files that the configuration names.
    pub settings_sha256: String,
    /// Whether the agent's timers may wake a suspended host. That takes `CAP_WAKE_ALARM`.
    pub wakes_host: bool,
}

fn as_map<S: Serializer>(details: &[(Fault, String)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(details.iter().map(|(fault, detail)| (fault, detail)))
}

/// When a configuration that has been read again takes effect.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Reloaded {
    /// It is in use.
    Now,
    /// An incident is under way or awaits its callback. The configuration is used after that.
    WhenIdle,
}

/// Why the agent keeps the configuration that it has.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReloadError {
    /// The file is wrong, or cannot be read.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// This key has changed, and only a new start can apply it.
    #[error("{0} has changed, which takes a restart")]
    NeedsRestart(&'static str),
}
