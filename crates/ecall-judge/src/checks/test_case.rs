//! A test case as data: what the network does, the steps that must follow, and the case's own checks.

use std::time::Duration;

use ecall_sip::Method;

use super::case_check::CaseCheck;
use super::conditions::{Kind, Radio};
use crate::findings::Side;

/// One case, as its file gives it. Cases are read once and never freed.
#[derive(Clone, Debug)]
pub struct TestCase {
    /// Its number in TS 34.229 where that is confirmed, and otherwise a name.
    pub name: &'static str,
    /// One line on what it shows.
    pub title: &'static str,
    /// The lab's file that it was read from, or `None` if it is built in.
    pub file: Option<&'static str>,
    /// How the call is started.
    pub kind: Kind,
    /// What the network does.
    pub script: Script,
    /// The access, if the case prescribes one.
    pub radio: Option<Radio>,
    /// Whether the UE is set up for IPsec, if the case prescribes that.
    pub ipsec: Option<bool>,
    /// Whether the UE knows where it is, if the case prescribes that.
    pub position_known: Option<bool>,
    /// Whether a request for an MSD must get one.
    pub can_update: bool,
    /// Whether our agent runs it in every variant, and not only in a covering set.
    pub all_variants: bool,
    /// Whether our agent is to offer EVS, which it does in signalling only.
    pub offers_evs: bool,
    /// From the second on. The first step is the trigger.
    pub(crate) steps: Vec<Step>,
    pub(crate) checks: Vec<CaseCheck>,
    /// The names of checks that fail nothing here, each with the reason.
    pub(crate) waivers: Vec<(&'static str, &'static str)>,
}

impl TestCase {
    /// Whether a step is a CS call or the MSD in one, or may be replaced by such a call.
    pub fn may_end_on_cs(&self) -> bool {
        let is_on_cs = |step: &Step| matches!(step.evidence, Evidence::CsCall | Evidence::CsMsd);
        self.steps.iter().any(|step| step.or_cs_call || is_on_cs(step))
    }
}

/// The `[scenario]` of a case. The simulator's `Scenario` has the same fields, and describes them.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "docs/lab/writing-cases.md describes each key")]
pub struct Script {
    pub registration: bool,
    pub challenge: Challenge,
    pub short_registration: Option<u32>,
    pub refuses_location: bool,
    pub reliable_provisional: bool,
    /// `None` for no response at all.
    pub status: Option<u16>,
    /// The `received` of the ack, or `None` for no ack.
    pub ack: Option<bool>,
    pub request: Option<&'static str>,
    pub inband_request: bool,
    pub talk: Duration,
    pub callback: bool,
    pub ecall_flag: bool,
    pub cs: bool,
}

/// The first challenge of a registration.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Challenge {
    /// A right one.
    Sound,
    /// Two with a wrong MAC.
    WrongMac,
    /// One whose SQN is out of range.
    StaleSqn,
}

/// One line of a case's expected sequence.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    /// What a check calls it.
    pub(crate) name: &'static str,
    /// The name of its verdict.
    pub(crate) check: &'static str,
    pub(crate) clause: &'static str,
    pub(crate) expected: &'static str,
    pub(crate) side: Side,
    pub(crate) evidence: Evidence,
    /// Whether it is left out if the emergency REGISTER is not challenged, as with GIBA.
    pub(crate) only_if_challenged: bool,
    /// Whether a CS eCall will do in its place, and so end the case.
    pub(crate) or_cs_call: bool,
    /// The least and the most time since the message that it follows.
    pub(crate) not_before: Option<Duration>,
    pub(crate) within: Option<Duration>,
}

/// What shows that a step has happened.
#[derive(Clone, Debug)]
pub(crate) enum Evidence {
    /// A request that has each mark that is paired with true, and none that is paired with false.
    Request(Method, Vec<(Mark, bool)>),
    /// This status, to the request of the latest earlier step with this method.
    Response(u16, Method),
    InbandMsd,
    CsCall,
    CsMsd,
}

/// What tells one request from another of the same method.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Mark {
    /// A REGISTER for emergency that is no deregistration.
    Sos,
    /// No failure response has answered it.
    Accepted,
    Msd,
    /// A control block with `success="false"`.
    Refusal,
    /// A Geolocation header.
    Location,
}
