//! The expected sequence of a case (TS 34.229-1 21.5.4, C.20 and C.47), held against what was seen.
//!
//! A step asks only whether its message came. What is in the message is for the tables.

use ecall_msd::Msd;
use ecall_sip::xml::Element;
use ecall_sip::{Method, Part, Request};

use super::TestCase;
use super::seen::{Seen, registers_for_emergency};
use crate::findings::{Side, Verdict};
use crate::modem::{CsCall, CsEvent};
use crate::scenario::Receipt;

const REGISTRATION: &str = "TS 34.229-1 C.20";
const CALL: &str = "TS 34.229-1 C.47";
const RELEASE: &str = "TS 34.229-1 21.5.4";
const FALLBACK: &str = "TS 24.229 5.1.6.11.2";

#[derive(Clone, Copy)]
struct Step {
    check: &'static str,
    clause: &'static str,
    side: Side,
    expected: &'static str,
    evidence: Evidence,
}

#[derive(Clone, Copy)]
enum Evidence {
    Request(fn(&Request) -> bool),
    /// By its status and its request.
    Response(fn(u16, &Request) -> bool),
    /// An emergency REGISTER that the network does not refuse.
    Credentials,
    InbandMsd,
    CsCall,
    CsMsd,
}

const fn ue(
    check: &'static str,
    clause: &'static str,
    expected: &'static str,
    evidence: Evidence,
) -> Step {
    Step { check, clause, side: Side::Ue, expected, evidence }
}

const fn network(clause: &'static str, expected: &'static str, evidence: Evidence) -> Step {
    Step { check: "sequence/network", clause, side: Side::Network, expected, evidence }
}

const REGISTER: Step = ue(
    "sequence/emergency-register",
    REGISTRATION,
    "a REGISTER with sos in its Contact",
    Evidence::Request(is_emergency),
);
const CHALLENGE: Step = network(
    REGISTRATION,
    "401 to the REGISTER",
    Evidence::Response(|status, request| status == 401 && is_emergency(request)),
);
const CREDENTIALS: Step = ue(
    "sequence/credentials",
    REGISTRATION,
    "a REGISTER that answers the challenge rightly",
    Evidence::Credentials,
);
const REGISTERED: Step = network(
    REGISTRATION,
    "200 to the REGISTER",
    Evidence::Response(|status, request| status == 200 && is_emergency(request)),
);
const INVITE: Step =
    ue("sequence/invite", CALL, "an INVITE", Evidence::Request(|it| it.method == Method::Invite));
const ANSWER: Step = network(
    CALL,
    "200 to the INVITE",
    Evidence::Response(|status, request| status == 200 && request.method == Method::Invite),
);
const REJECTION: Step = network(
    FALLBACK,
    "486, 600 or 603 to the INVITE",
    Evidence::Response(|status, _| matches!(status, 486 | 600 | 603)),
);
const ACK: Step =
    ue("sequence/ack", CALL, "an ACK", Evidence::Request(|it| it.method == Method::Ack));
const DEMAND: Step =
    network(CALL, "an INFO that asks for data", Evidence::Request(|it| it.method == Method::Info));
const INFO_ACCEPTED: Evidence =
    Evidence::Response(|status, request| status == 200 && request.method == Method::Info);
const DEMAND_ACCEPTED: Step = ue("sequence/info-response", CALL, "200 to the INFO", INFO_ACCEPTED);
const UPDATE: Step = ue("sequence/update", CALL, "an INFO with an MSD", Evidence::Request(updates));
const REFUSAL: Step = ue(
    "sequence/refusal",
    "TS 34.229-1 21.6.5",
    "an INFO with success=\"false\"",
    Evidence::Request(refuses),
);
const DATA_ACCEPTED: Step = network(CALL, "200 to the INFO", INFO_ACCEPTED);
const INBAND: Step =
    ue("sequence/inband-msd", FALLBACK, "this call's MSD, in-band", Evidence::InbandMsd);
const BYE: Step = network(RELEASE, "a BYE", Evidence::Request(|it| it.method == Method::Bye));
const RELEASED: Step = ue(
    "sequence/bye-response",
    RELEASE,
    "200 to the BYE",
    Evidence::Response(|status, request| status == 200 && request.method == Method::Bye),
);
const CS_CALL: Step =
    ue("sequence/cs-call", FALLBACK, "a CS eCall of the same kind", Evidence::CsCall);
const CS_MSD: Step =
    ue("sequence/cs-msd", FALLBACK, "this call's MSD, in the CS call", Evidence::CsMsd);

fn is_emergency(request: &Request) -> bool {
    registers_for_emergency(request) == Some(true)
}

fn info_parts(request: &Request) -> Vec<Part> {
    request.parts().ok().filter(|_| request.method == Method::Info).unwrap_or_default()
}

fn updates(request: &Request) -> bool {
    info_parts(request).iter().any(Part::is_msd)
}

fn refuses(request: &Request) -> bool {
    let block = |part: &Part| Element::parse(&part.content, "EmergencyCallData.Control").ok();
    info_parts(request).iter().filter_map(block).any(|block| {
        let mut results = block.children("ack").flat_map(|ack| ack.children("actionResult"));
        results.any(|result| matches!(result.attribute("success"), Some("false" | "0")))
    })
}

/// The steps from the second on. The first is the trigger.
fn sequence(case: &TestCase) -> Vec<Step> {
    let scenario = &case.scenario;
    let mut steps = vec![REGISTER, CHALLENGE, CREDENTIALS, REGISTERED, INVITE];
    if scenario.status != Some(200) {
        steps.extend([REJECTION, ACK, CS_CALL, CS_MSD]);
        return steps;
    }
    steps.extend([ANSWER, ACK]);
    steps.extend((scenario.receipt != Receipt::Positive).then_some(INBAND));
    if let Some(datatype) = scenario.request {
        let data = if datatype == "eCall.MSD" { UPDATE } else { REFUSAL };
        steps.extend([DEMAND, DEMAND_ACCEPTED, data, DATA_ACCEPTED]);
    }
    steps.extend([BYE, RELEASED]);
    steps
}

/// How far a run has come.
#[derive(Debug, Default)]
pub struct Progress {
    /// One for each step, up to the first that has not happened.
    pub verdicts: Vec<Verdict>,
    /// Why the rest cannot be judged, where the UE is not known to be at fault.
    pub not_run: Option<String>,
    pub(super) awaits: Option<Awaited>,
}

/// Where the next step is to happen.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Awaited {
    Sip,
    /// A message of our own network, which may first have an in-band transfer to finish.
    Network,
    Ack,
    Inband,
    Cs,
}

/// Follows the sequence to its first missing step, which fails.
pub fn follow(case: &TestCase, seen: &Seen) -> Progress {
    let mut progress = Progress::default();
    let challenged = seen.responses().any(|(status, it)| status == 401 && is_emergency(it));
    // A step follows the other side's last. Two of one side may overtake each other.
    let (mut last_of_ue, mut last_of_network) = (None, None);
    for (number, step) in (2..).zip(sequence(case)) {
        // GIBA has no steps 3 and 4.
        if matches!(number, 3 | 4) && !challenged {
            continue;
        }
        let (cause, last) = match step.side {
            Side::Ue => (last_of_network, &mut last_of_ue),
            Side::Network => (last_of_ue, &mut last_of_network),
        };
        let found = step.find(seen, cause, case.scenario.manual);
        if found.is_err() {
            progress.not_run = step.excuse(seen).map(|why| format!("step {number}: {why}"));
            progress.awaits = step.awaited(seen);
            if progress.not_run.is_some() && step.side == Side::Ue {
                break;
            }
        }
        let passed = found.is_ok();
        let (message, got) = found.unwrap_or_else(|got| (cause, got));
        *last = message.or(*last);
        let Step { check, clause, side, .. } = step;
        let (row, expected) = (format!("Step {number}").into(), step.expected.into());
        let verdict = Verdict {
            check,
            clause,
            row,
            expected,
            got,
            passed,
            side,
            message,
            offset: None,
            leniency: None,
        };
        progress.verdicts.push(verdict);
        if !passed {
            break;
        }
    }
    progress
}

impl Step {
    /// The step's message, if it is one, and what came; or what came in its place.
    fn find(
        &self,
        seen: &Seen,
        cause: Option<usize>,
        manual: bool,
    ) -> Result<(Option<usize>, String), String> {
        let message = |fits: &dyn Fn(usize) -> Option<bool>| {
            let mut later = cause.map_or(0, |at| at + 1)..seen.messages.len();
            let at =
                later.find(|&at| seen.messages[at].side == self.side && fits(at) == Some(true));
            at.map(|at| (Some(at), seen.messages[at].start_line())).ok_or("no such message".into())
        };
        let mut cs = seen.cs.iter().flatten();
        let outside = match self.evidence {
            Evidence::Request(fits) => return message(&|at| seen.request(at).map(fits)),
            Evidence::Response(fits) => {
                return message(&|at| seen.response(at).map(|(status, it)| fits(status, it)));
            }
            Evidence::Credentials => {
                let accepted = |request: &Request| {
                    is_emergency(request)
                        && !seen.responses().any(|(status, it)| status >= 300 && it == request)
                };
                return message(&|at| seen.request(at).map(accepted));
            }
            Evidence::InbandMsd => seen.inband.clone().map(|msd| judge_msd(msd, manual)),
            Evidence::CsCall => cs.find_map(|event| {
                let CsEvent::Dialled(call) = event else { return None };
                let wanted = if manual { CsCall::Manual } else { CsCall::Automatic };
                let got = format!("a CS call: {call:?}");
                Some(if *call == wanted { Ok(got) } else { Err(got) })
            }),
            Evidence::CsMsd => cs.find_map(|event| {
                let CsEvent::MsdReceived(bytes) = event else { return None };
                Some(judge_msd(Msd::decode(bytes).map_err(|error| error.to_string()), manual))
            }),
        };
        outside.unwrap_or(Err("nothing".into())).map(|got| (None, got))
    }

    /// Why the UE cannot be blamed if this step is missing.
    fn excuse(&self, seen: &Seen) -> Option<&'static str> {
        match self.evidence {
            _ if self.side == Side::Network => Some("the network did not send its message"),
            Evidence::CsCall if seen.cs.is_none() => Some("a CS call cannot be seen from here"),
            Evidence::InbandMsd if seen.inband_is_foreign && seen.inband.is_none() => {
                Some("no in-band MSD was heard, but lab tables understand only our own modem")
            }
            _ => None,
        }
    }

    fn awaited(&self, seen: &Seen) -> Option<Awaited> {
        match self.evidence {
            Evidence::CsCall | Evidence::CsMsd => seen.cs.as_ref().map(|_| Awaited::Cs),
            Evidence::InbandMsd => Some(Awaited::Inband),
            _ if self.side == Side::Network => Some(Awaited::Network),
            _ if self.check == ACK.check => Some(Awaited::Ack),
            _ => Some(Awaited::Sip),
        }
    }
}

fn judge_msd(msd: Result<Msd, String>, manual: bool) -> Result<String, String> {
    let msd = msd.map_err(|cause| format!("an MSD that cannot be read: {cause}"))?;
    let activation = if msd.automatic_activation { "automatic" } else { "manual" };
    let got = format!("MSD {}, with {activation} activation", msd.message_identifier);
    if msd.automatic_activation == manual { Err(got) } else { Ok(got) }
}
