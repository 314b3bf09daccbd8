//! Profiles: the commands and URCs that differ between vendors' modules, read from TOML.

mod values;

use std::time::Duration;

use serde::Deserialize;

use crate::call_type::CallType;
pub(crate) use values::MsdStep;
use values::{AtCommand, Choices, Delay, DialCommand, Name, Pattern, Sequence, Steps};

/// The longest profile, in bytes.
const MAX_TEXT: usize = 64 * 1024;

/// In the order of [`Profile::NAMES`].
const BUILT_IN: [&str; 6] = [
    include_str!("../../profiles/generic.toml"),
    include_str!("../../profiles/telit.toml"),
    include_str!("../../profiles/simcom.toml"),
    include_str!("../../profiles/u-blox.toml"),
    include_str!("../../profiles/quectel.toml"),
    include_str!("../../profiles/simulator.toml"),
];

/// The vendor's commands and reports for one family of modules. The default is `generic`.
///
/// ```
/// let profile = ecall_modem::Profile::built_in("telit").unwrap();
/// assert!(profile.can_send_msd());
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile(Box<Document>);

impl Default for Profile {
    fn default() -> Self {
        let reset = Some(AtCommand("AT+CFUN=1,1".into()));
        Self(Box::new(Document { reset, ..Document::default() }))
    }
}

/// The contents of a profile's TOML file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    name: Name,
    #[serde(default)]
    unsourced: Vec<String>,
    #[serde(default)]
    set_up: Vec<AtCommand>,
    #[serde(default)]
    start_gnss: Vec<AtCommand>,
    #[serde(default)]
    ims_off: Vec<AtCommand>,
    reset: Option<AtCommand>,
    ecall_over_ims: Option<Query>,
    load_msd: Option<Steps>,
    #[serde(default)]
    call: CallControl,
    #[serde(default)]
    urcs: Urcs,
}

/// The command that asks whether the cell supports eCall over IMS, and the lines that answer it.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Query {
    query: AtCommand,
    yes: Pattern,
    no: Pattern,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct CallControl {
    test: Choices<DialCommand>,
    manual: Choices<DialCommand>,
    automatic: Choices<DialCommand>,
    hang_up: Choices<AtCommand>,
    on_connect: Sequence,
    on_release: Sequence,
    cause_delay_ms: Delay,
    cause_categories: Vec<u16>,
}

impl Default for CallControl {
    /// The standard commands (TS 27.007 6.27 and 6.5, and V.250 6.3.6).
    fn default() -> Self {
        let dial = |text: &str| Choices(vec![DialCommand(text.into())]);
        Self {
            test: dial("AT+CECALL=0"),
            manual: dial("AT+CECALL=2"),
            automatic: dial("AT+CECALL=3"),
            hang_up: Choices(vec![AtCommand("AT+CHUP".into()), AtCommand("ATH".into())]),
            on_connect: Sequence::default(),
            on_release: Sequence::default(),
            cause_delay_ms: Delay::default(),
            // Quectel numbers its CS categories from 0, and 8 is call control on Cinterion.
            cause_categories: vec![0, 1, 8],
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Urcs {
    msd_requested: Vec<Pattern>,
    msd_delivered: Vec<Pattern>,
    msd_failed: Vec<Pattern>,
    clear_down: Vec<Pattern>,
    call_ended: Vec<Pattern>,
}

/// What a vendor's URC means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum VendorUrc {
    MsdRequested,
    MsdDelivered,
    MsdFailed,
    ClearDown,
    CallEnded,
}

/// Why a text is not a profile.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {cause} (at {line}:{column})")]
#[non_exhaustive]
pub struct ProfileError {
    /// The dotted key, or `profile` for the text as a whole.
    pub key: String,
    /// What is wrong with it.
    pub cause: String,
    /// The line, from 1.
    pub line: usize,
    /// The column, from 1.
    pub column: usize,
}

impl ProfileError {
    fn new(text: &str, key: &str, error: &toml::de::Error) -> Self {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        Self {
            key: if key == "." { "profile" } else { key }.to_owned(),
            cause: error.message().to_owned(),
            line: before.matches('\n').count() + 1,
            column: before.chars().rev().take_while(|&c| c != '\n').count() + 1,
        }
    }
}

impl Profile {
    /// The names that [`built_in`](Self::built_in) knows.
    pub const NAMES: &[&str] = &["generic", "telit", "simcom", "u-blox", "quectel", "simulator"];

    /// A profile of `firmware-config/profiles/`. None of them has run on hardware.
    pub fn built_in(name: &str) -> Option<Self> {
        let (_, text) = Self::NAMES.iter().zip(BUILT_IN).find(|&(&known, _)| known == name)?;
        Self::parse(text).ok()
    }

    /// Reads and checks a profile in TOML, of at most 64 KiB.
    pub fn parse(text: &str) -> Result<Self, ProfileError> {
        if text.len() > MAX_TEXT {
            let cause = format!("is longer than {MAX_TEXT} bytes");
            return Err(ProfileError { key: "profile".into(), cause, line: 1, column: 1 });
        }
        let toml = toml::Deserializer::parse(text).map_err(|e| ProfileError::new(text, ".", &e))?;
        serde_path_to_error::deserialize(toml)
            .map(Self)
            .map_err(|error| ProfileError::new(text, &error.path().to_string(), error.inner()))
    }

    /// What the profile calls itself.
    pub fn name(&self) -> &str {
        &self.0.name.0
    }

    /// Whether it can load an MSD for a CS eCall.
    pub fn can_send_msd(&self) -> bool {
        self.0.load_msd.is_some()
    }

    /// Whether it knows a report by which the module says that an MSD was acknowledged.
    pub fn can_confirm_msd(&self) -> bool {
        !(self.0.urcs.msd_delivered.is_empty() && self.0.urcs.clear_down.is_empty())
    }

    /// The commands, or parts of them, for which no published source was found.
    pub fn unsourced(&self) -> &[String] {
        &self.0.unsourced
    }

    /// The commands that turn the module's own IMS client off. The driver never sends them.
    pub fn ims_off(&self) -> impl Iterator<Item = &str> {
        texts(&self.0.ims_off)
    }

    /// The command that restarts the module, which [`Modem::reset`](crate::Modem::reset) sends.
    pub fn reset(&self) -> Option<&str> {
        self.0.reset.as_ref().map(|command| command.0.as_str())
    }

    /// Whether the profile knows a URC by which the module says that the PSAP asked for the MSD.
    pub(crate) fn reports_msd_requests(&self) -> bool {
        !self.0.urcs.msd_requested.is_empty()
    }

    pub(crate) fn set_up(&self) -> impl Iterator<Item = &str> {
        texts(&self.0.set_up)
    }

    pub(crate) fn start_gnss(&self) -> impl Iterator<Item = &str> {
        texts(&self.0.start_gnss)
    }

    pub(crate) fn ecall_flag_query(&self) -> Option<&str> {
        self.0.ecall_over_ims.as_ref().map(|it| it.query.0.as_str())
    }

    /// What `line` says of the cell's support for eCall over IMS. `None` if the line matches
    /// neither pattern, or both.
    pub(crate) fn ecall_flag(&self, line: &str) -> Option<bool> {
        let query = self.0.ecall_over_ims.as_ref()?;
        let is_yes = query.yes.matches(line);
        (is_yes != query.no.matches(line)).then_some(is_yes)
    }

    pub(crate) fn msd_steps(&self) -> &[MsdStep] {
        self.0.load_msd.as_ref().map_or(&[], |steps| &steps.0)
    }

    /// The commands that dial, to be tried until one is not refused. With no `number`, those that
    /// need one are left out.
    pub(crate) fn dial(
        &self,
        call_type: CallType,
        number: Option<&str>,
    ) -> impl Iterator<Item = String> {
        let commands = match call_type {
            CallType::Test => &self.0.call.test.0,
            CallType::Manual => &self.0.call.manual.0,
            CallType::Automatic => &self.0.call.automatic.0,
        };
        commands.iter().filter_map(move |command| command.with_number(number))
    }

    pub(crate) fn on_connect(&self) -> impl Iterator<Item = &str> {
        texts(&self.0.call.on_connect.0)
    }

    pub(crate) fn on_release(&self) -> impl Iterator<Item = &str> {
        texts(&self.0.call.on_release.0)
    }

    pub(crate) fn hang_up(&self) -> impl Iterator<Item = &str> {
        texts(&self.0.call.hang_up.0)
    }

    /// How long to wait after a call has ended before `+CEER` has its cause.
    pub(crate) fn cause_delay(&self) -> Duration {
        self.0.call.cause_delay_ms.0
    }

    /// Whether the number after `category` in `+CEER` is a cause of TS 24.008 10.5.4.11.
    pub(crate) fn is_call_control_category(&self, category: u16) -> bool {
        self.0.call.cause_categories.contains(&category)
    }

    /// What the URC `line` means. If it matches several patterns, the most cautious meaning is
    /// taken, so that a loose pattern cannot turn a failure into a delivery.
    pub(crate) fn urc(&self, line: &str) -> Option<VendorUrc> {
        let urcs = &self.0.urcs;
        let table = [
            (&urcs.msd_failed, VendorUrc::MsdFailed),
            (&urcs.msd_requested, VendorUrc::MsdRequested),
            (&urcs.call_ended, VendorUrc::CallEnded),
            (&urcs.msd_delivered, VendorUrc::MsdDelivered),
            (&urcs.clear_down, VendorUrc::ClearDown),
        ];
        let fits = |patterns: &[Pattern]| patterns.iter().any(|pattern| pattern.matches(line));
        table.into_iter().find(|(patterns, _)| fits(patterns)).map(|(_, urc)| urc)
    }
}

fn texts(commands: &[AtCommand]) -> impl Iterator<Item = &str> {
    commands.iter().map(|command| command.0.as_str())
}
