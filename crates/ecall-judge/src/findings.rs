//! What was seen on the wire and what was made of it: the common ground of the capture reader, the
//! checks and the reports.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::time::Duration;

use ecall_sip::Transport;

/// One SIP message as it was on the wire.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Packet {
    /// Since 1970.
    pub time: Duration,
    /// The sender.
    pub from: SocketAddr,
    /// The receiver.
    pub to: SocketAddr,
    /// What carried it.
    pub transport: Transport,
    /// Whether it came inside ESP, where the source can tell.
    pub protected: Option<bool>,
    /// In a capture, Wireshark's number of the frame that completed the message, counted from 1.
    pub frame: Option<u64>,
    /// What the layers below SIP found wrong with it.
    pub flaw: Option<Flaw>,
    /// The whole message, or as much as came of an [incomplete](Flaw::Incomplete) one.
    pub bytes: Vec<u8>,
}

/// A fault of a message's sender that the bytes of the message do not show.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Flaw {
    /// The ICV of its ESP packet is wrong under keys that are known, so a receiver discards it
    /// (RFC 4303 3.4.4).
    BadIntegrity,
    /// On TCP it did not end where its Content-Length says, or had none, although the capture lost
    /// nothing (RFC 3261 18.3).
    Incomplete,
}

/// Who sent a message.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Side {
    /// The vehicle. Its faults fail a case.
    Ue,
    /// The P-CSCF and PSAP. Its departures are listed, and fail a case only on request.
    Network,
}

/// One row of a table, or one step of a test case, held against what came.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Verdict {
    /// The check's stable name, such as `A.2.1/recv-info`.
    pub check: &'static str,
    /// Such as `TS 34.229-1 A.2.1`.
    pub clause: &'static str,
    /// Such as `Recv-Info: info-package-type (A21)`.
    pub row: Cow<'static, str>,
    /// What the table wants.
    pub expected: Cow<'static, str>,
    /// What came. It is text from the wire.
    pub got: String,
    /// Whether that will do.
    pub passed: bool,
    /// Why it fails nothing, although it has not passed.
    pub leniency: Option<Leniency>,
    /// Whose message it is about.
    pub side: Side,
    /// The place of that message in [`Case::messages`]; for a missing one, that of its cause.
    pub message: Option<usize>,
    /// For a failure, the offset in its bytes of the line that is meant.
    pub offset: Option<usize>,
}

/// Why a check that was not met fails nothing. Every report shows it.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Leniency {
    /// It is a doubt that no clause settles.
    Warning,
    /// The case waives the check, for this reason.
    Waived(&'static str),
}

impl Verdict {
    /// Whether it is neither a pass, nor a warning, nor waived.
    pub fn is_failure(&self) -> bool {
        !self.passed && self.leniency.is_none()
    }
}

/// One test case, or one call of a capture with the registration before it.
#[derive(Clone, Debug, Default)]
pub struct Case {
    /// Such as `21.5` or `call 2`.
    pub name: String,
    /// One line on what it shows.
    pub title: String,
    /// The conditions that it ran under, such as `TCP, IPv6, AKA, ISIM, NR`.
    pub variant: String,
    /// Why it could not run, or not to its end. It is then never a pass.
    pub not_run: Option<String>,
    /// Why what was seen settles nothing, as when a capture ends in mid-call. It is never a pass.
    pub inconclusive: Option<String>,
    /// In the order seen.
    pub messages: Vec<(Side, Packet)>,
    /// What happened outside SIP, such as a CS call, and when.
    pub notes: Vec<(Duration, String)>,
    /// Passed and failed ones, of both sides.
    pub verdicts: Vec<Verdict>,
    /// The records of the test system's [log](crate::log), for the capture of the run.
    pub log: Vec<Packet>,
    /// Whether the network's departures fail it too.
    pub judges_network: bool,
}

/// How a case came out.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Outcome {
    /// It ran, and the UE met every check.
    Pass,
    /// The UE failed a check, or a network that is judged did.
    Fail,
    /// It ran and the UE failed nothing, but the call is unfinished or a step could not be seen.
    Inconclusive,
    /// It did not run.
    NotRun,
}

impl Case {
    /// The failed checks of one side.
    pub fn failures(&self, side: Side) -> impl Iterator<Item = &Verdict> {
        self.verdicts.iter().filter(move |verdict| verdict.side == side && verdict.is_failure())
    }

    /// The checks that fail the case: the UE's, and then the network's if it is judged too.
    pub fn faults(&self) -> impl Iterator<Item = &Verdict> {
        self.failures(Side::Ue).chain(self.failures(Side::Network).filter(|_| self.judges_network))
    }

    /// The warnings, of both sides.
    pub fn warnings(&self) -> impl Iterator<Item = &Verdict> {
        self.verdicts.iter().filter(|verdict| verdict.leniency == Some(Leniency::Warning))
    }

    /// The checks that were not met, but that the case waives.
    pub fn waived(&self) -> impl Iterator<Item = &Verdict> {
        self.verdicts.iter().filter(|verdict| matches!(verdict.leniency, Some(Leniency::Waived(_))))
    }

    /// A failure stands even if the case did not run to its end.
    pub fn outcome(&self) -> Outcome {
        if self.faults().next().is_some() {
            Outcome::Fail
        } else if self.not_run.is_none() && self.inconclusive.is_some() {
            Outcome::Inconclusive
        } else if self.not_run.is_some() || self.verdicts.is_empty() {
            Outcome::NotRun
        } else {
            Outcome::Pass
        }
    }
}
