//! The trait that each way of driving a module implements.

use std::fmt;

use ecall_aka::{Challenge, Outcome};
use ecall_core::{CsCommand, Purpose};
use ecall_modem::Bearer;

use super::reply::Reply;
use super::report::Reporter;

/// One way of driving a cellular module.
///
/// Answer each request through its [`Reply`], either before the method returns or later from any
/// thread, such as in an SDK's callback.
///
/// A method may block. The agent calls a program's back end on six threads of its own, outside any
/// async runtime: one for each bearer, and one each for the card, CS calls, self-tests and resets.
/// So a slow bearer delays neither the agent nor a CS call. Each thread takes its requests in order.
/// Up to 16 wait, and further ones fail. A panic fails only the request that it interrupts.
///
/// The agent applies `modem.live` to the operator that the back end reports, so a back end needs no
/// guard of its own. Any method that a later release adds will have a default.
pub trait Backend: Send + Sync + 'static {
    /// Sets the module up. No other method is called until this one has returned.
    ///
    /// Keep `reporter`. Send it a [`Report::Status`](super::Report::Status) as soon as the card and
    /// the network have been read, and again after each change. A trigger waits up to 10 s for the
    /// first status, or for [`Report::Unavailable`](super::Report::Unavailable).
    ///
    /// The module may still have a call from before the program restarted. Do not end it. Report it
    /// ahead of the first status, as [`EmergencyCallFound`](super::CsEvent::EmergencyCallFound) or
    /// [`IncomingCallFound`](super::CsEvent::IncomingCallFound), and the agent may send `Adopt`.
    fn start(&mut self, reporter: Reporter);

    /// Activates a bearer, and answers with its addresses and P-CSCFs. If the bearer is already
    /// active, only reads them again. The agent waits up to 65 s for the answer.
    fn open_bearer(&self, purpose: Purpose, reply: Reply<Bearer>);

    /// Deactivates a bearer, or gives up activating it. The bearer may be down already.
    fn close_bearer(&self, purpose: Purpose);

    /// Runs AKA on the ISIM if the reported subscriber has one, and otherwise on the USIM
    /// (TS 33.203 6.1). The agent waits up to 10 s for the answer.
    fn authenticate(&self, challenge: Challenge, reply: Reply<Outcome>);

    /// Carries out a command for the CS call. Answer as soon as the module has taken the command,
    /// and tell how the call goes on with [`Report::Call`](super::Report::Call).
    ///
    /// - Failing `Dial`, `Answer` or `Adopt` counts as the end of that call. Failing `Load` counts
    ///   as [`CsEvent::MsdFailed`](super::CsEvent::MsdFailed). Fail any unknown command.
    /// - `Adopt` comes only after you have reported a found call. Load the MSD, report `Connected`
    ///   (or first `Alerting`), and follow the call to its end like one that you dialled.
    /// - If you lose touch with the module, keep the call and ask about it once you can. After
    ///   about 30 s without an answer, report its end, so that another route is tried.
    /// - `Dial` with [`Kind::Test`](crate::Kind::Test) must never become an emergency call, nor end
    ///   one that you have found: fail it instead. For an emergency `Dial`, report such a call as
    ///   found again, and follow it as after `Adopt`.
    /// - From `HangUp` until its answer, the agent discards reports of a call's progress, so that
    ///   they cannot be taken for the next call's. After the answer, report nothing of the old call.
    fn control_call(&self, command: CsCommand, reply: Reply<()>);

    /// Says that the agent's normal IMS registration now holds, or no longer does. The module needs
    /// this to choose its radio (TS 24.301 4.3), and `AT+CAVIMS` is the standard's way to tell it.
    /// It is called on the normal bearer's thread, at each change. The default does nothing.
    fn set_ims_voice_available(&self, available: bool) {
        let _ = available;
    }

    /// Checks that the module still answers. If its card has gone or come back, report a new
    /// status before you answer. A module that is rightly busy, as with a bearer, passes at once.
    ///
    /// The agent asks every few seconds while it is idle and not dormant, one request at a time. It
    /// raises the `modem` fault if the request fails or takes over 2.5 s. The default passes.
    fn self_test(&self, reply: Reply<()>) {
        reply.send(());
    }

    /// Switches the radio on if it is off. The agent calls this at each trigger. Later requests for
    /// bearers and CS calls wait until it returns, so return at once if the radio is on. The
    /// default does nothing.
    fn switch_radio_on(&self) {}

    /// Restarts a module that has been hung for a while. The agent calls this only when no call may
    /// be working, but other methods may still be blocked. Report a status once the module is back.
    /// The default does nothing.
    fn reset(&self) {}

    /// Releases the bearers and whatever else the back end holds, but leaves a call up that was not
    /// hung up, for the next run to adopt. It is called after every other method has returned, and
    /// the agent waits up to 2 s for the answer.
    fn stop(self: Box<Self>, reply: Reply<()>) {
        reply.send(());
    }
}

impl fmt::Debug for dyn Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Backend")
    }
}
