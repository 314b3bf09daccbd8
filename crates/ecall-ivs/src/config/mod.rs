//! The configuration: TOML and `--set` arguments, checked once and held as types.
//!
//! `document` merges both into a tree that remembers where each value came from, and `entry`
//! reads typed values from it. Each table has a file with its struct and its `read`. To add a key,
//! name it in that function's `keys` and read it; to add a rule, call `refuse_if` on the key that
//! the user should change. Then describe it in `docs/reference/configuration.md`.

mod audio;
mod call;
mod document;
mod entry;
mod error;
mod ims;
mod inband;
mod modem;
mod position;
mod sim;
#[cfg(test)]
mod tests;
mod vehicle;

use std::path::{Path, PathBuf};

pub use error::ConfigError;

pub(crate) use self::audio::{Audio, Device, Recording};
pub(crate) use self::call::Call;
use self::entry::Entry;
use self::error::Place;
pub(crate) use self::ims::Ims;
pub(crate) use self::inband::Inband;
pub(crate) use self::modem::Modem;
pub(crate) use self::position::{NmeaPort, PositionSource};
pub(crate) use self::sim::{Sim, SimSource};
use crate::input;

/// A complete and checked configuration. `docs/reference/configuration.md` lists its keys.
///
/// The SIM's keys never appear in `Debug` or in an error, and are wiped when this is dropped.
#[derive(Clone, Debug)]
pub struct Config {
    /// `[vehicle]` and `[msd]`, as an MSD without an incident's data. It is checked to fit into
    /// 140 bytes with any position, recent locations and number of occupants.
    pub(crate) msd: ecall_msd::Msd,
    /// `None` if the position is unknown.
    pub(crate) position: Option<PositionSource>,
    /// `None` if the host's own network is the bearer.
    pub(crate) modem: Option<Modem>,
    pub(crate) sim: Sim,
    pub(crate) ims: Ims,
    pub(crate) audio: Audio,
    pub(crate) inband: Inband,
    pub(crate) call: Call,
    /// Where the incident is kept across a restart. `None` keeps nothing.
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) timers: ecall_core::Timers,
}

impl Config {
    /// Reads a TOML file in UTF-8 or UTF-16, then applies `overrides` as [`Config::parse`] does.
    ///
    /// # Errors
    ///
    /// If the file cannot be read or is over 256 KiB, or for the first fault in it.
    pub fn load(path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        let name = path.as_ref().display().to_string();
        let bytes = input::read_file(path.as_ref()).map_err(|cause| {
            let place = Place::File(name.as_str().into());
            ConfigError::new(format!("cannot read the configuration: {cause}"), place)
        })?;
        Self::read(&name, &bytes, overrides)
    }

    /// Reads TOML text, then applies `overrides` in order.
    ///
    /// Each override is `KEY=VALUE`: a dotted key, and a TOML value or a bare word.
    ///
    /// # Errors
    ///
    /// For the first fault in the text or in an override.
    pub fn parse(text: &str, overrides: &[String]) -> Result<Self, ConfigError> {
        Self::read("<config>", text.as_bytes(), overrides)
    }

    /// Whether `modem.live` is true, so that a call reaches the emergency services.
    pub fn is_live(&self) -> bool {
        self.modem.as_ref().is_some_and(|modem| modem.live)
    }

    /// Whether `modem.backend` is `custom`, so that the program must supply
    /// [`Options::modem`](crate::Options::modem).
    pub fn needs_custom_backend(&self) -> bool {
        self.modem.as_ref().is_some_and(|modem| modem.at.is_none())
    }

    /// The AT driver's settings, with GNSS as `[position]` needs it. `None` if AT is not used.
    pub(crate) fn at_settings(&self) -> Option<ecall_modem::Settings> {
        let mut settings = self.modem.as_ref()?.at.clone()?;
        settings.start_gnss = self.position.as_ref().is_some_and(PositionSource::uses_modem_gnss);
        settings.nmea = self.position.as_ref().is_some_and(PositionSource::reads_at_port);
        Some(settings)
    }

    fn read(name: &str, bytes: &[u8], overrides: &[String]) -> Result<Self, ConfigError> {
        let mut root = document::parse(name, &input::text(bytes))?;
        for argument in overrides {
            document::set(&mut root, argument)?;
        }
        let [vehicle, msd, position, modem, sim, ims, audio, inband, call, timers, agent] =
            Entry::root(&root).keys([
                "vehicle", "msd", "position", "modem", "sim", "ims", "audio", "inband", "call",
                "timers", "agent",
            ])?;
        let msd = vehicle::read(&vehicle, &msd)?;
        let ims = Ims::read(&ims, modem.is_set())?;
        let [state_dir] = agent.keys(["state_dir"])?;
        Ok(Self {
            msd,
            state_dir: state_dir.optional(Entry::file)?,
            position: position.optional(|table| PositionSource::read(table, modem.is_set()))?,
            modem: modem.optional(Modem::read)?,
            sim: Sim::read(&sim, modem.is_set(), ims.security)?,
            ims,
            audio: Audio::read(&audio)?,
            inband: Inband::read(&inband)?,
            call: Call::read(&call)?,
            timers: call::read_timers(&timers)?,
        })
    }
}
