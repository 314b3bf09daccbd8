//! Challenges, and the checks of their answers (TS 34.229-1 C.2, 9.1, 9.2; TS 33.203 6.1).

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Instant;

use ecall_aka::{Algorithm, End, Keys};
use ecall_sip::Response;
use ecall_sip::transaction::Incoming;

use super::denial::Denial;
use super::digest::{self, Demand};
use super::event::Event;
use super::link::Link;
use super::offer::Offer;
use super::request::is_sos;
use super::security::AWAIT_AUTH;
use crate::scenario::Flaw;

/// The most challenges that await an answer. The oldest makes room for a new one.
const MAX_CHALLENGES: usize = 64;
/// K and OPc of TS 35.208 test set 1.
const K: u128 = 0x465b_5ce8_b199_b49f_aa5f_0a2e_e238_a6bc;
const OPC: u128 = 0xcd63_cb71_954a_9f4e_48a5_994e_37a0_2baf;
/// The bits of SQN that are IND (TS 33.102 C.3.2).
const IND_BITS: u32 = 5;
const AMF: [u8; 2] = [0x80, 0];
/// The AMF with which a test card is asked to resynchronise.
const AMF_RESYNCH: [u8; 2] = [0xff; 2];

/// The authentication centre. Every private identity has the same keys.
pub(super) struct Authenticator {
    pub(super) algorithm: Algorithm,
    seq: u64,
    challenges: VecDeque<Pending>,
}

struct Pending {
    call_id: String,
    address: IpAddr,
    proof: Proof,
    rand: [u8; 16],
    offer: Option<Offer>,
    /// Whether the REGISTER that drew it came over associations.
    protected: bool,
    /// How many challenges of this attempt came before.
    round: u8,
    flaw: Option<Flaw>,
    expires: Instant,
}

/// A challenge, with what its answer must show.
#[derive(Clone)]
pub(super) struct Proof {
    pub(super) demand: Demand,
    pub(super) keys: Keys,
}

pub(super) enum Step {
    Challenged(Response),
    /// With the UE's end of the associations, if it has any.
    Authenticated(Proof, Option<End>),
}

impl Authenticator {
    pub(super) fn new() -> Self {
        let algorithm = Algorithm::milenage(&K.to_be_bytes(), &OPC.to_be_bytes());
        Self { algorithm, seq: 0, challenges: VecDeque::new() }
    }

    /// Takes a REGISTER that has an Authorization. A challenge can be answered only once.
    pub(super) fn step(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        flaw: Option<Flaw>,
        link: &mut Link,
    ) -> Result<Step, Denial> {
        let Incoming { request, flow, .. } = incoming;
        let given = |name| digest::credentials(request).and_then(|field| field.param(name));
        let offer = link.security.offer(incoming)?;
        self.challenges.retain(|pending| pending.expires > now);
        let at = self.challenges.iter().position(|pending| {
            pending.address == flow.remote.ip()
                && request.headers.call_id() == Some(&pending.call_id)
        });
        let Some(pending) = at.and_then(|at| self.challenges.remove(at)) else {
            return self.challenge(now, incoming, offer, (flaw, 0), link);
        };

        let Proof { demand, keys } = &pending.proof;
        if let Some(auts) = given("auts") {
            demand.verify(request, b"").map_err(Denial::forbidden)?;
            let sqn = digest::auts(auts)
                .and_then(|auts| self.algorithm.resynchronise(pending.rand, &auts))
                .ok_or(Denial::forbidden("the AUTS is wrong"))?;
            self.seq = sqn >> IND_BITS;
            link.report(Event::Resynchronised { emergency: is_sos(request) });
        } else if given("response").is_none_or(str::is_empty) {
            if pending.flaw != Some(Flaw::WrongMac) {
                return Err(Denial::forbidden("the UE refused a good challenge; the keys differ"));
            }
            link.report(Event::ChallengeRefused { emergency: is_sos(request) });
        } else {
            if pending.flaw.is_some() {
                return Err(Denial::forbidden("the UE answered a challenge that it must refuse"));
            }
            if let Some(first) = &pending.offer {
                link.security.check_answer(incoming, first)?;
            }
            demand.verify(request, keys.res()).map_err(Denial::forbidden)?;
            let end = pending.offer.map(|offer| offer.end);
            if let Some(end) = end {
                link.security.establish(now, end, pending.protected);
            }
            return Ok(Step::Authenticated(pending.proof, end));
        }

        if let Some(refused) = &pending.offer {
            link.security.abandon(refused, offer.as_ref())?;
        }
        self.challenge(now, incoming, offer, (flaw, pending.round.saturating_add(1)), link)
    }

    fn challenge(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        offer: Option<Offer>,
        (flaw, round): (Option<Flaw>, u8),
        link: &mut Link,
    ) -> Result<Step, Denial> {
        let Incoming { request, flow, .. } = incoming;
        let given = |name| {
            let value = digest::credentials(request).and_then(|field| field.param(name));
            let value = value.filter(|value| !value.is_empty()).map(str::to_owned);
            value.ok_or(Denial::new(400, "Authorization lacks a username or a realm"))
        };
        let (username, realm) = (given("username")?, given("realm")?);
        // Test 9.1 sends two wrong MACs, and test 9.2 one stale SQN.
        let flaw = flaw.filter(|flaw| round < if *flaw == Flaw::WrongMac { 2 } else { 1 });
        let rand: [u8; 16] = std::array::from_fn(|_| link.random.number().to_be_bytes()[0]);
        let (sqn, amf) = match flaw {
            Some(Flaw::StaleSqn) => (0, AMF_RESYNCH),
            _ => (self.next_sqn(), AMF),
        };
        let (mut challenge, keys) = self.algorithm.vector(rand, sqn, amf);
        if flaw == Some(Flaw::WrongMac) {
            challenge.autn[15] ^= 1;
        }

        let (nonce, opaque) = (digest::nonce(&challenge), link.random.token());
        let demand = Demand { username, realm, nonce, opaque };
        let mut response = request.response(401).with("WWW-Authenticate", demand.header());
        let protected = link.security.peer(*flow).is_some();
        if let Some(offer) = &offer {
            let server = link.security.propose(now, *flow, offer, &keys, &mut link.random)?;
            response.headers.push("Security-Server", server);
        }
        if self.challenges.len() == MAX_CHALLENGES {
            self.challenges.pop_front();
        }
        self.challenges.push_back(Pending {
            call_id: request.headers.call_id().unwrap_or_default().to_owned(),
            address: flow.remote.ip(),
            proof: Proof { demand, keys },
            rand,
            offer,
            protected,
            round,
            flaw,
            expires: now + AWAIT_AUTH,
        });
        Ok(Step::Challenged(response))
    }

    /// IND goes round, so that a card takes two challenges in either order (TS 33.102 C.1.2).
    fn next_sqn(&mut self) -> u64 {
        self.seq = (self.seq + 1) % (1 << (48 - IND_BITS));
        (self.seq << IND_BITS) | (self.seq % (1 << IND_BITS))
    }
}
