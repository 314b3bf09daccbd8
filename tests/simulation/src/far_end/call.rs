//! One IMS call as the far end knows it.

use std::time::Duration;

use ecall_sip::transaction::TransactionId;
use ecall_sip::{Dialog, Hop, Request, Transmit};

pub(crate) struct Call {
    pub(super) invite: Request,
    pub(super) transaction: TransactionId,
    /// The far end's tag.
    pub(super) tag: &'static str,
    /// For a call to the UE, `None` until the UE answers.
    pub(super) dialog: Option<Dialog>,
    /// For a call to the UE, the ACK that each copy of the UE's 200 gets.
    pub(super) ack: Option<Transmit>,
    pub(crate) hop: Hop,
    pub(crate) began: Duration,
    pub(crate) manner: Manner,
    pub(crate) stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Manner {
    Usual,
    /// It sends 180 every minute, and never answers.
    RingsForEver,
    /// It answers, and no RTP ever comes.
    SendsNoMedia,
    /// It answers with no SDP.
    HasNoSdp,
    /// A caller who is no PSAP, and so takes no MSD.
    Stranger,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stage {
    SettingUp,
    Up,
    Over,
}

/// What the far end does next in a call.
#[derive(Clone, Copy, Debug)]
pub(super) enum Move {
    Ring,
    Answer,
    AskForMsd,
    Refresh,
    HangUp,
    /// A BYE whose Reason names a fault.
    Drop,
    /// The same, once the PSAP has the MSD.
    DropWhenInformed,
    /// The dialog is lost, and no BYE says so.
    Vanish,
}

impl Call {
    pub(crate) fn has_media(&self) -> bool {
        !matches!(self.manner, Manner::SendsNoMedia | Manner::HasNoSdp)
    }

    /// Whether the operator knows of an emergency and has no MSD of it. An operator cannot know of
    /// a crash that happened after the call began.
    pub(crate) fn lacks_data(&self, owed_since: Option<Duration>) -> bool {
        self.manner != Manner::Stranger && owed_since.is_some_and(|since| since <= self.began)
    }
}
