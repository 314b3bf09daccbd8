//! Reads what the module says of calls.

use crate::at::{Fields, Reply};
use crate::profile::Urc;
use crate::{CallEvent, Profile};

/// The causes of TS 24.008 10.5.4.11 that mean a normal release.
pub(super) const NORMAL_CLEARING: u8 = 16;
pub(super) const NORMAL_UNSPECIFIED: u8 = 31;
const USER_BUSY: u8 = 17;
const NO_ANSWER: u8 = 19;

/// Words of `+CEER` reports, and their causes. The first that occurs counts.
const CAUSES: [(&str, u8); 15] = [
    ("normal call clearing", NORMAL_CLEARING),
    ("normal clearing", NORMAL_CLEARING),
    ("normal unspecified", NORMAL_UNSPECIFIED),
    ("unassigned", 1),
    ("unallocated", 1),
    ("user busy", USER_BUSY),
    ("no user responding", 18),
    ("no answer", NO_ANSWER),
    ("call rejected", 21),
    ("destination out of order", 27),
    ("no circuit", 34),
    ("network out of order", 38),
    ("temporary failure", 41),
    ("congestion", 42),
    ("recovery on timer expiry", 102),
];

/// A URC about a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    Ring,
    /// Some call has ended, not necessarily ours, with the cause that the line implies.
    Release(Option<u8>),
    /// `MsdRequested`, `MsdDelivered` or `MsdFailed`.
    Msd(CallEvent),
    /// An acknowledgement of the MSD that also orders the call to be cleared (EN 16062).
    ClearDown,
    Handover(CallEvent),
}

impl Signal {
    pub(crate) fn parse(line: &str, profile: &Profile) -> Option<Self> {
        let fields = Fields::of(line);
        Some(match fields.name {
            "RING" => Self::Ring,
            "+CRING" if fields.text(0)?.starts_with("VOICE") => Self::Ring,
            "NO CARRIER" | "NO DIALTONE" => Self::Release(None),
            "BUSY" => Self::Release(Some(USER_BUSY)),
            "NO ANSWER" => Self::Release(Some(NO_ANSWER)),
            "+CIREPH" => Self::Handover(match fields.decimal::<u8>(0)? {
                0 => CallEvent::HandoverStarted,
                1 => CallEvent::HandoverDone,
                2 | 3 => CallEvent::HandoverFailed,
                _ => return None,
            }),
            _ => match profile.urc(line)? {
                Urc::MsdRequested => Self::Msd(CallEvent::MsdRequested),
                Urc::MsdDelivered => Self::Msd(CallEvent::MsdDelivered),
                Urc::MsdFailed => Self::Msd(CallEvent::MsdFailed),
                Urc::ClearDown => Self::ClearDown,
                Urc::CallEnded => Self::Release(None),
            },
        })
    }
}

/// A voice call in `+CLCC` (TS 27.007 7.18).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Listed {
    pub(crate) id: u8,
    pub(crate) is_incoming: bool,
    pub(crate) stat: u8,
}

impl Listed {
    pub(super) const ACTIVE: u8 = 0;
    pub(super) const HELD: u8 = 1;
    pub(super) const ALERTING: u8 = 3;
    const WAITING: u8 = 5;

    pub(super) fn is_ringing(self) -> bool {
        self.stat > Self::ALERTING
    }
}

/// Leaves out data bearers, which some modules list, and calls that have ended.
pub(crate) fn voice_calls(reply: &Reply) -> Vec<Listed> {
    let listed = reply.lines.iter().filter_map(|line| {
        let fields = Fields::of(line);
        let stat = fields.decimal(2).filter(|&stat| stat <= Listed::WAITING)?;
        let call = Listed { id: fields.decimal(0)?, is_incoming: fields.flag(1)?, stat };
        (fields.decimal::<u8>(3)? == 0).then_some(call)
    });
    listed.collect()
}

/// The cause in a `+CEER` report, whose form TS 27.007 6.10 leaves to the vendor.
pub(crate) fn cause(reply: &Reply) -> Option<u8> {
    let fields = reply.fields()?;
    let text = reply.lines.last()?.to_ascii_lowercase();
    let words: Vec<_> =
        text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|it| !it.is_empty()).collect();
    let words = format!("{} ", words.join(" "));
    let named = CAUSES.iter().find(|(name, _)| words.contains(&format!(" {name} ")));
    // A number is the cause where it stands alone, or second after a call control category.
    let number = match fields.text(0)? {
        _ if fields.len() == 1 => fields.decimal(0),
        category if category.starts_with("CC ") || fields.decimal::<u16>(0).is_some() => {
            fields.decimal(1)
        }
        _ => None,
    };
    named.map(|&(_, cause)| cause).or(number.filter(|cause| (1..=127).contains(cause)))
}
