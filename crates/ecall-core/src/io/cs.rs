//! What the UE and the cellular module tell each other about a circuit-switched (CS) call.

use crate::Kind;

/// What the module is to do.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum CsCommand {
    /// Load this MSD and place an eCall. Always end with [`CsEvent::Ended`], also if that fails.
    Dial(Kind, Vec<u8>),
    /// Load this MSD and answer the call that rings. It ends as a dialled call does.
    Answer(Vec<u8>),
    /// Hold this MSD for the PSAP's next request.
    Load(Vec<u8>),
    /// End the call, and report nothing more of it.
    HangUp,
    /// Follow the call that was reported as found, and hold this MSD for it. Go on as for a dialled
    /// call, and end with [`CsEvent::Ended`], also if the call has gone meanwhile. Do not report
    /// the acknowledgement of a transfer that began before, since that was of another MSD.
    Adopt(Vec<u8>),
}

/// What the module says.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum CsEvent {
    /// A voice call is coming in.
    Ringing,
    /// Our call rings at the far end.
    Alerting,
    /// Our call is up. Report this before anything about the call's MSD.
    Connected,
    /// The PSAP has asked for the MSD.
    MsdRequested,
    /// The PSAP has acknowledged the MSD. It counts until five seconds after [`Ended`](Self::Ended).
    MsdDelivered,
    /// The transfer has failed, or the module has refused to load the MSD.
    MsdFailed,
    /// Our call is over, with its cause of TS 24.008 10.5.4.11 if the module gives one.
    Ended(Option<u8>),
    /// The module has restarted or vanished, which explains an end that has no cause.
    ModuleLost,
    /// SRVCC has begun: the IMS call may lose its bearer without being dropped.
    HandoverStarted,
    /// SRVCC has made the IMS call a CS call.
    HandoverDone,
    /// SRVCC has been given up.
    HandoverFailed,
    /// The module has an emergency call that it dialled and that nobody follows, as after a restart
    /// of the host. If the call may be an incident's, the UE answers with [`CsCommand::Adopt`].
    ///
    /// After a [`CsCommand::Dial`], it means that this call stands in for the one to be dialled.
    EmergencyCallFound,
    /// The same for a call that came in and was answered.
    IncomingCallFound,
}
