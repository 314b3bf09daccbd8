//! One message in the light of the others: its dialog, its registration, and the tables' conditions.

use std::ops::Deref;
use std::time::Duration;

use ecall_sip::Method;
use ecall_sip::syntax::{Field, SipUri};

use super::conditions::{Conditions, Kind};
use super::finding::{ABSENT, Finding, Place};
use super::seen::Seen;
use crate::findings::Side;

pub(super) const MANUAL: &str = "urn:service:sos.ecall.manual";
pub(super) const AUTOMATIC: &str = "urn:service:sos.ecall.automatic";

/// How long after its cause a message is missing or too late: 64 times T1 (RFC 3261 17.1.2.2).
pub(super) const PATIENCE: Duration = Duration::from_secs(32);
/// The same if the call was released meanwhile: T1 of an IMS UE.
const GRACE: Duration = Duration::from_secs(2);
/// A message that is still being repeated after this long has been ignored.
const REPEATING: Duration = Duration::from_secs(1);

/// How the UE is known to the network.
#[derive(Clone, Copy)]
pub(super) enum Access<'a> {
    /// A7: by an answer to this 401.
    Ipsec { challenge: &'a Seen },
    /// A19: registered with no security agreement.
    Plain,
    /// A6.
    Unregistered,
    /// The messages do not tell.
    Unknown,
}

pub(super) struct View<'a> {
    pub(super) all: &'a [Seen],
    pub(super) this: &'a Seen,
    pub(super) conditions: &'a Conditions,
    /// The 200 of the registration that a request in a call is sent under.
    pub(super) registration: Option<&'a Seen>,
    pub(super) access: Access<'a>,
    end: Duration,
}

impl Deref for View<'_> {
    type Target = Seen;

    fn deref(&self) -> &Seen {
        self.this
    }
}

impl<'a> View<'a> {
    pub(super) fn new(
        all: &'a [Seen],
        this: &'a Seen,
        conditions: &'a Conditions,
        end: Duration,
    ) -> Self {
        let access = Access::Unknown;
        let mut view = Self { all, this, conditions, registration: None, access, end };
        if this.is(Side::Ue, &Method::Register) {
            view.access = view.access_by(this);
        } else if this.side == Side::Ue && this.status.is_none() {
            view.find_registration();
        }
        view
    }

    /// The view of another message of the same call.
    pub(super) fn of(&self, other: &'a Seen) -> Self {
        Self::new(self.all, other, self.conditions, self.end)
    }

    fn find_registration(&mut self) {
        let Some(invite) = self.ecall() else { return };
        if is_anonymous(invite) {
            self.access = Access::Unregistered;
            return;
        }
        let emergency = self.kind() != Some(Kind::Test);
        let found = self.before().filter(|ok| ok.is_success()).find_map(|ok| {
            let register = self.request_of(ok).filter(|it| it.is(Side::Ue, &Method::Register))?;
            let fits = register.source.ip() == invite.source.ip() && is_sos(register) == emergency;
            fits.then_some((ok, register))
        });
        if let Some((ok, register)) = found {
            (self.registration, self.access) = (Some(ok), self.access_by(register));
        }
    }

    fn access_by(&self, register: &'a Seen) -> Access<'a> {
        let offers = |register: &Seen| register.headers.get("Security-Client").is_some();
        let answers = credential(register, "response").is_some_and(|value| !value.is_empty())
            && credential(register, "auts").is_none();
        match self.challenge_of(register).filter(|_| answers) {
            Some(challenge)
                if challenge.headers.get("Security-Server").is_some()
                    && self.request_of(challenge).is_some_and(offers) =>
            {
                Access::Ipsec { challenge }
            }
            _ if offers(register) => Access::Unknown,
            _ => Access::Plain,
        }
    }

    /// The 401 whose nonce a REGISTER repeats.
    pub(super) fn challenge_of(&self, register: &Seen) -> Option<&'a Seen> {
        let nonce = credential(register, "nonce").filter(|nonce| !nonce.is_empty())?;
        self.all[..register.order].iter().rev().find(|earlier| {
            let mut challenges = earlier.headers.all("WWW-Authenticate");
            earlier.status == Some(401)
                && challenges.any(|it| Field::authentication(it).param("nonce") == Some(nonce))
        })
    }

    /// The earlier messages, latest first.
    pub(super) fn before(&self) -> impl Iterator<Item = &'a Seen> + Clone + use<'a> {
        self.all[..self.order].iter().rev()
    }

    /// The earlier messages of the dialog, latest first.
    pub(super) fn earlier_in_dialog(&self) -> impl Iterator<Item = &'a Seen> + Clone + use<'a> {
        let invite = self.invite;
        self.before().filter(move |other| invite.is_some() && other.invite == invite)
    }

    /// The later messages of the dialog.
    pub(super) fn later_in_dialog(&self) -> impl Iterator<Item = &'a Seen> + Clone + use<'a> {
        let invite = self.invite;
        let later = self.all[self.order + 1..].iter();
        later.filter(move |other| invite.is_some() && other.invite == invite)
    }

    pub(super) fn request_of(&self, response: &Seen) -> Option<&'a Seen> {
        self.all.get(response.request?)
    }

    /// The final response to a request.
    pub(super) fn answer_to(&self, request: &Seen) -> Option<&'a Seen> {
        let mut later = self.all[request.order..].iter();
        later.find(|response| response.request == Some(request.order) && response.is_final())
    }

    /// The INVITE of the dialog.
    pub(super) fn opening(&self) -> Option<&'a Seen> {
        self.all.get(self.invite?)
    }

    /// The same, unless the dialog is a callback.
    pub(super) fn ecall(&self) -> Option<&'a Seen> {
        self.opening().filter(|invite| invite.side == Side::Ue)
    }

    /// The kind that is stated, or else the one that the INVITE claims.
    pub(super) fn kind(&self) -> Option<Kind> {
        self.conditions.kind.or_else(|| claimed_kind(self.ecall()?))
    }

    /// Whether the UE has had its time to react to this message.
    pub(super) fn is_overdue(&self) -> bool {
        let release = self.later_in_dialog().find(|later| later.method == Method::Bye);
        self.conditions.complete
            || match release {
                Some(bye) => bye.time.saturating_sub(self.time) >= GRACE,
                None => self.end.saturating_sub(self.time) >= PATIENCE,
            }
    }

    /// Whether the UE has had its time to answer or acknowledge this message, which it owes at once.
    pub(super) fn is_ignored(&self) -> bool {
        self.is_overdue() || self.is_passed_over()
    }

    /// Whether the messages show that its receiver, of either side, has passed it over.
    pub(super) fn is_passed_over(&self) -> bool {
        self.last_time.saturating_sub(self.time) >= REPEATING
            || self.end.saturating_sub(self.time) >= PATIENCE
            || self.is_overtaken()
    }

    /// Whether its receiver has answered a later request of the dialog, or released the call.
    pub(super) fn is_overtaken(&self) -> bool {
        self.later_in_dialog().filter(|it| it.is_final()).any(|answer| {
            self.request_of(answer).is_some_and(|request| {
                // A PRACK or a CANCEL is answered before the INVITE is.
                let is_in_turn = request.side == self.side && !self.opens;
                request.order > self.order && (is_in_turn || request.method == Method::Bye)
            })
        })
    }

    /// A finding on the message that this one called for, which fails if it came far too late.
    pub(super) fn followed_by(&self, reaction: &'a Seen, passed: bool, got: String) -> Finding<'a> {
        let delay = reaction.time.saturating_sub(self.time);
        let finding = match delay > PATIENCE {
            true => {
                let got = format!("{got} after {:.1} s", delay.as_secs_f64());
                Finding::new(false, got, Place::StartLine).wanting("within 32 s")
            }
            false => Finding::new(passed, got, Place::StartLine),
        };
        finding.about(reaction)
    }

    /// A finding on a header, which quotes all its fields.
    pub(super) fn header(&self, name: &'a str, passed: bool) -> Finding<'a> {
        let mut values = self.headers.all(name);
        let mut got = String::from(values.next().unwrap_or(ABSENT));
        values.for_each(|value| got.extend([", ", value]));
        Finding::new(passed, got, Place::Header(name))
    }

    pub(super) fn request_uri(&self, passed: bool) -> Finding<'a> {
        Finding::new(passed, &self.uri, Place::StartLine)
    }
}

/// The kind of eCall that an INVITE says it is. A test call goes to any URI that the card holds.
pub(super) fn claimed_kind(invite: &Seen) -> Option<Kind> {
    let named = |uri: &str| {
        let urns = [
            (MANUAL, Kind::Manual),
            (AUTOMATIC, Kind::Automatic),
            ("urn:service:test.sos.ecall", Kind::Test),
        ];
        urns.into_iter().find(|(urn, _)| uri.eq_ignore_ascii_case(urn)).map(|(_, kind)| kind)
    };
    named(&invite.uri).or_else(|| named(invite.address("To"))).or_else(|| {
        let test = invite.decoded()?.test_call && !starts_with(&invite.uri, "urn:service:sos");
        test.then_some(Kind::Test)
    })
}

pub(super) fn starts_with(text: &str, prefix: &str) -> bool {
    text.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

pub(super) fn is_anonymous(invite: &Seen) -> bool {
    let from = SipUri::parse(invite.address("From"));
    from.is_some_and(|uri| uri.host_port.host.eq_ignore_ascii_case("anonymous.invalid"))
}

/// Whether a REGISTER is marked as one for an emergency.
pub(super) fn is_sos(register: &Seen) -> bool {
    SipUri::parse(register.address("Contact")).is_some_and(|uri| uri.params.get("sos").is_some())
}

/// A parameter of the Authorization header.
pub(super) fn credential<'a>(register: &'a Seen, name: &str) -> Option<&'a str> {
    Field::authentication(register.headers.get("Authorization")?).param(name)
}
