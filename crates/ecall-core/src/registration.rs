//! One registration at one P-CSCF, by GIBA (TS 24.229 5.1.1.2.6, 5.1.6.2).

use ecall_sip::syntax::Field;
use ecall_sip::transaction::{Reply, TransactionId};
use ecall_sip::{Method, Request, Response};

use crate::access::{self, Access};
use crate::context::Context;
use crate::subscriber::Identities;
use crate::{Cause, Event, Path, Purpose, Security};

/// The lifetime that a UE asks for (TS 24.229 5.1.1.2.1).
const EXPIRES: u32 = 600_000;

pub(crate) struct Registration {
    purpose: Purpose,
    identities: Identities,
    pub(crate) access: Access,
    pub(crate) state: State,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum State {
    Pending(TransactionId),
    Registered,
    Failed(Cause),
}

impl Registration {
    pub(crate) fn start(
        cx: &mut Context<'_>,
        purpose: Purpose,
        path: Path,
        identities: Identities,
    ) -> Self {
        let access = Access::unregistered(path, cx);
        let sos = if purpose == Purpose::Emergency { ";sos" } else { "" };
        let request = Request::new(Method::Register, format!("sip:{}", identities.domain))
            .with("From", format!("<{}>;tag={}", identities.impu, cx.random.token()))
            .with("To", format!("<{}>", identities.impu))
            .with("Call-ID", cx.random.token())
            .with("CSeq", "1 REGISTER")
            .with("Contact", format!("<{}{sos}>{}", access.local_uri(), access::features(cx)))
            .with("Expires", EXPIRES)
            .with("Supported", "path, gruu");
        let request = access.stamp(request, cx);
        let state = State::Pending(cx.request(request, access.hop));
        Self { purpose, identities, access, state }
    }

    pub(crate) fn on_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        if self.state != State::Pending(reply.id) || !reply.response.is_final() {
            return;
        }
        if reply.response.is_success() {
            self.accept(&reply.response);
            let emergency = self.purpose == Purpose::Emergency;
            cx.emit(Event::Registered { security: Security::Giba, emergency });
        } else {
            self.state = State::Failed(Cause::of(reply));
        }
    }

    pub(crate) fn abandon(&self, cx: &mut Context<'_>) {
        if let State::Pending(id) = self.state {
            cx.cancel(id);
        }
    }

    fn accept(&mut self, response: &Response) {
        let associated =
            || response.headers.list("P-Associated-URI").map(|uri| Field::new(uri).uri());
        // With GIBA the P-CSCF knows an emergency caller by its tel URI (TS 23.167 K.3).
        let tel =
            associated().find(|uri| self.purpose == Purpose::Emergency && uri.starts_with("tel:"));
        let identity = tel.or(associated().next()).unwrap_or(&self.identities.impu);
        self.access.identity = Some(identity.to_owned());
        let ours = response.headers.list("Contact").map(Field::new).find(|contact| {
            let uri = ecall_sip::syntax::SipUri::parse(contact.uri());
            uri.and_then(|uri| uri.host_port.address()) == Some(self.access.hop.sent_by)
        });
        self.access.gruu = ours.and_then(|contact| contact.param("pub-gruu")).map(str::to_owned);
        if self.purpose == Purpose::Normal {
            self.access.service_route =
                response.headers.list("Service-Route").map(str::to_owned).collect();
        }
        self.state = State::Registered;
    }
}
