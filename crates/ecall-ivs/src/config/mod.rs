//! The configuration: TOML and `--set` arguments, checked once and held as types.
//!
//! `document` merges both into a tree that remembers where each value came from, and `entry`
//! reads typed values from it. Each table has a file with its struct and its `read`. To add a key,
//! name it in that function's `keys` and read it; to add a rule, call `refuse_if` on the key that
//! the user should change. Then describe it in `docs/reference/configuration.md`.
//!
//! Every fault goes on the list in `reading`, and a reader looks at all its keys before it gives
//! up. It gives up only where no default is safe. So one pass serves both a strict load, which
//! fails if the list has a fault, and a degraded one, which fails if a reader gave up.

mod audio;
mod call;
mod document;
mod drivers;
mod entry;
mod error;
#[cfg(test)]
mod fault_tests;
mod ims;
mod inband;
mod modem;
mod origin;
mod position;
mod reading;
mod sim;
#[cfg(test)]
mod tests;
mod vehicle;

use std::path::{Path, PathBuf};

pub use error::ConfigError;
use sha2::{Digest, Sha256};

pub(crate) use self::audio::{Audio, Device, Echo, Recording, SpeakerPipe};
pub(crate) use self::call::Call;
use self::document::Node;
pub(crate) use self::drivers::{Drivers, Qmi};
use self::entry::Entry;
use self::error::Place;
pub(crate) use self::ims::Ims;
pub(crate) use self::inband::Inband;
pub(crate) use self::modem::{Modem, is_executable};
use self::origin::Origin;
pub(crate) use self::position::{NmeaPort, PositionSource};
use self::reading::{Reading, Weight};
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
    /// Whether to stay unregistered, and poll nothing, until a trigger.
    pub(crate) dormant: bool,
    pub(crate) timers: ecall_core::Timers,
    /// SHA-256 of the file's bytes, as `sha256sum` gives it.
    pub(crate) digest: [u8; 32],
    /// SHA-256 over the file, the overrides, and the profile, tables and recording that they name.
    pub(crate) effective_digest: [u8; 32],
    faults: Vec<ConfigError>,
    /// `None` if it was parsed from text.
    origin: Option<Origin>,
}

/// What a configuration that was parsed from text is called in an error.
const TEXT_NAME: &str = "<config>";

impl Config {
    /// Reads a TOML file in UTF-8 or UTF-16, then applies `overrides` as [`Config::parse`] does.
    ///
    /// # Errors
    ///
    /// If the file cannot be read or is over 256 KiB, or with all the faults in it.
    pub fn load(path: impl AsRef<Path>, overrides: &[String]) -> Result<Self, ConfigError> {
        Self::read_file(Origin::new(path.as_ref(), overrides), Weight::Passing)
    }

    /// Reads TOML text, then applies `overrides` in order.
    ///
    /// Each override is `KEY=VALUE`: a dotted key, and a TOML value or a bare word.
    ///
    /// # Errors
    ///
    /// With all the faults in the text and in the overrides.
    pub fn parse(text: &str, overrides: &[String]) -> Result<Self, ConfigError> {
        Self::read(TEXT_NAME, text.as_bytes(), overrides, Weight::Passing)
    }

    /// Like [`Config::load`], but a broken optional part gets its default and is listed in
    /// [`Config::faults`]. A vehicle should start this way, so that it can still call.
    ///
    /// # Errors
    ///
    /// If a fault has no safe default, or an override is wrong. The error has all the faults.
    pub fn load_degraded(
        path: impl AsRef<Path>,
        overrides: &[String],
    ) -> Result<Self, ConfigError> {
        Self::read_file(Origin::new(path.as_ref(), overrides), Weight::Degrading)
    }

    /// Like [`Config::parse`], with the tolerance of [`Config::load_degraded`].
    ///
    /// # Errors
    ///
    /// As for [`Config::load_degraded`].
    pub fn parse_degraded(text: &str, overrides: &[String]) -> Result<Self, ConfigError> {
        Self::read(TEXT_NAME, text.as_bytes(), overrides, Weight::Degrading)
    }

    /// What was found broken and did not stop the load: up to 20 errors of one fault each.
    ///
    /// After a strict load, this can only be a hook that was not an executable file.
    pub fn faults(&self) -> &[ConfigError] {
        &self.faults
    }

    /// What is valid but probably not meant, for the log.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let shared_device = self.modem.iter().filter_map(Modem::shared_device_warning);
        shared_device.chain(self.audio.echo.warning().map(String::from)).collect()
    }

    /// Reads again, strictly, the file and the overrides that this came from.
    pub(crate) fn reread(&self) -> Result<Self, ConfigError> {
        let origin = self.origin.clone().ok_or_else(|| {
            let message = "the configuration was given as text, so there is no file to read again";
            ConfigError::new(message.into(), Place::File(TEXT_NAME.into()))
        })?;
        Self::read_file(origin, Weight::Passing)
    }

    /// Whether `modem.live` is true, so that a call reaches the emergency services.
    pub fn is_live(&self) -> bool {
        self.modem.as_ref().is_some_and(|modem| modem.live)
    }

    /// Whether `modem.backend` is `custom`, so that the program must supply
    /// [`Options::modem`](crate::Options::modem).
    pub fn needs_custom_backend(&self) -> bool {
        self.modem.as_ref().is_some_and(Modem::is_custom)
    }

    /// The built-in drivers' settings. `None` if there is no module, or a custom back end.
    pub(crate) fn drivers(&self) -> Option<Drivers> {
        Drivers::new(self.modem.as_ref()?, self.position.as_ref(), &self.ims)
    }

    fn read_file(origin: Origin, tolerated: Weight) -> Result<Self, ConfigError> {
        let name = origin.path().display().to_string();
        let bytes = input::read_file(origin.path()).map_err(|cause| {
            let place = Place::File(name.as_str().into());
            ConfigError::new(format!("cannot read the configuration: {cause}"), place)
        })?;
        let config = Self::read(&name, &bytes, &origin.overrides, tolerated)?;
        Ok(Self { origin: Some(origin), ..config })
    }

    fn read(
        name: &str,
        bytes: &[u8],
        overrides: &[String],
        tolerated: Weight,
    ) -> Result<Self, ConfigError> {
        let mut root = document::parse(name, &input::text(bytes))?;
        let digest: [u8; 32] = Sha256::digest(bytes).into();
        let reading = Reading::default();
        reading.cover(&digest);
        for argument in overrides {
            reading.cover(argument.as_bytes());
            if let Err(fault) = document::set(&mut root, argument) {
                reading.report(fault, Weight::Fatal);
            }
        }
        match Self::read_tables(&root, digest, &reading) {
            Ok(config) if !reading.has_fault_heavier_than(tolerated) => Ok(config),
            _ => Err(reading.error()),
        }
    }

    fn read_tables(root: &Node, digest: [u8; 32], reading: &Reading) -> reading::Result<Self> {
        let [vehicle, msd, position, modem, sim, ims, audio, inband, call, timers, agent] =
            Entry::root(root, reading).keys([
                "vehicle", "msd", "position", "modem", "sim", "ims", "audio", "inband", "call",
                "timers", "agent",
            ]);
        // Without a [modem] nothing guards against a real emergency call. So if its header is
        // misspelt or lost, the table must not simply count as absent.
        let has_modem = modem.is_meant() || root.holds_key("live");
        let modem = has_modem
            .then(|| modem.required("the key live belongs in it").and_then(Modem::read))
            .transpose();
        let msd = vehicle::read(&vehicle, &msd);
        let (ims, security) = Ims::read(&ims, has_modem);
        let sim = Sim::read(&sim, has_modem, security);
        let [state_dir, dormant] = agent.keys(["state_dir", "dormant"]);
        Ok(Self {
            position: position.optional(|table| PositionSource::read(table, has_modem)),
            audio: Audio::read(&audio, matches!(&modem, Ok(Some(Modem { live: true, .. })))),
            inband: Inband::read(&inband),
            call: Call::read(&call),
            timers: call::read_timers(&timers),
            state_dir: state_dir.optional(Entry::file),
            dormant: dormant.or(false, Entry::boolean),
            // Every table has been read by now, so giving up hides no fault.
            msd: msd?,
            modem: modem?,
            sim: sim?,
            ims: ims?,
            digest,
            effective_digest: reading.digest(),
            faults: reading.faults(),
            origin: None,
        })
    }
}
