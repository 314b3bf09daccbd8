//! `[modem]`: the cellular module, its serial ports and its network interface.

use std::path::{Path, PathBuf};

use ecall_core::Purpose;
use ecall_modem::Profile;
use serde::Deserialize;

use super::document::syntax_fault;
use super::entry::Entry;
use super::error::{Result, nearest};

const LIVE_ADVICE: &str = "write true in a vehicle, where an eCall must reach the emergency \
    services, or false on a bench, where it goes out only on a test network (MCC 001)";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Modem {
    /// The ports, the profile and the APN. GNSS is left to `[position]`.
    pub(crate) settings: ecall_modem::Settings,
    /// Whether an emergency call may go out on a network that is not a test network.
    pub(crate) live: bool,
    /// Whether the network supports eCall over IMS. `None` asks the module.
    pub(crate) ecall_over_ims: Option<bool>,
    pub(crate) tdd: bool,
    pub(crate) interface: Option<String>,
    pub(crate) normal_interface: Option<String>,
    pub(crate) hook: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Support {
    Auto,
    #[serde(alias = "true")]
    Yes,
    #[serde(alias = "false")]
    No,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Duplex {
    Fdd,
    Tdd,
}

impl Modem {
    pub(super) fn read(table: &Entry) -> Result<Self> {
        let [
            port,
            control_port,
            baud,
            command_gap,
            profile,
            live,
            ecall_over_ims,
            duplex,
            ims_apn,
            interface,
            normal_interface,
            hook,
        ] = table.keys([
            "port",
            "control_port",
            "baud",
            "command_gap",
            "profile",
            "live",
            "ecall_over_ims",
            "duplex",
            "ims_apn",
            "interface",
            "normal_interface",
            "hook",
        ])?;
        let mut settings = ecall_modem::Settings::new(
            port.required("name the module's AT port, such as \"/dev/ttyUSB2\"")?.path()?,
        );
        settings.control_port = control_port.optional(Entry::path)?;
        control_port.refuse_if(
            settings.control_port.as_ref() == Some(&settings.port),
            "is the same as modem.port",
        )?;
        settings.baud = baud.or(settings.baud, |baud| baud.integer(300..=4_000_000))?;
        settings.command_gap =
            command_gap.or(settings.command_gap, |gap| gap.seconds(0.0..=1.0))?;
        settings.profile = profile.or(Profile::default(), read_profile)?;
        settings.ims_apn = ims_apn.or(settings.ims_apn, |apn| {
            apn.convert("an APN of letters, digits, dots and hyphens", |text| name(text, 100))
        })?;
        let read_interface = |entry: &Entry| {
            entry.convert("an interface's name, such as \"wwan0\"", |text| name(text, 15))
        };
        Ok(Self {
            settings,
            live: live.required(LIVE_ADVICE)?.boolean()?,
            ecall_over_ims: match ecall_over_ims.or(Support::Auto, Entry::choice)? {
                Support::Auto => None,
                Support::Yes => Some(true),
                Support::No => Some(false),
            },
            tdd: duplex.or(Duplex::Fdd, Entry::choice)? == Duplex::Tdd,
            interface: interface.optional(read_interface)?,
            normal_interface: normal_interface.optional(read_interface)?,
            hook: hook.optional(Entry::file)?,
        })
    }

    pub(crate) fn interface_for(&self, purpose: Purpose) -> Option<&str> {
        self.normal_interface
            .as_deref()
            .filter(|_| purpose == Purpose::Normal)
            .or(self.interface.as_deref())
    }
}

fn name(text: &str, longest: usize) -> Option<String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
    (is_plain && (1..=longest).contains(&text.len())).then(|| text.to_owned())
}

/// A built-in profile's name, or a file.
fn read_profile(entry: &Entry) -> Result<Profile> {
    let text = entry.text()?.trim();
    if let Some(profile) = Profile::built_in(&text.to_lowercase()) {
        return Ok(profile);
    }
    if Path::new(text).extension().is_none() && !text.contains('/') {
        let guess = nearest(text, Profile::NAMES).map(|name| format!(" (did you mean {name:?}?)"));
        let names = Profile::NAMES.join(", ");
        return Err(entry.error(format!(
            "is {text:?}; it must be a file or one of {names}{}",
            guess.unwrap_or_default()
        )));
    }
    entry.parse_file(|text| {
        Profile::parse(text).map_err(|error| syntax_fault(text).unwrap_or(error.to_string()))
    })
}
