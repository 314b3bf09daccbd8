//! The `reg` event package (RFC 3680; TS 34.229-1 A.1.5, A.1.6).

use std::time::{Duration, Instant};

use ecall_sip::transaction::Incoming;
use ecall_sip::xml::escaped;
use ecall_sip::{Dialog, Method};

use super::binding::{Binding, MAX_EXPIRES, NUMBER, Subscription};
use super::link::Link;
use super::tables;

/// What a SUBSCRIBE without Expires asks for (RFC 3680 4.4).
const DEFAULT_EXPIRES: u32 = 3761;

/// Starts, refreshes or ends a binding's one subscription, and sends the NOTIFY that follows.
pub(super) fn subscribe(now: Instant, binding: &mut Binding, new: &Incoming, link: &mut Link) {
    let (request, tag, hop) = (&new.request, link.random.token(), link.hop_to(new));
    let seconds = request.headers.number("Expires").unwrap_or(DEFAULT_EXPIRES).min(MAX_EXPIRES);
    let expires = now + Duration::from_secs(seconds.into());
    let (dialog, version) = match binding.subscription.take().filter(|old| old.owns(request)) {
        Some(old) => (old.dialog, old.version),
        None => (Dialog::from_request(request, &tag), 0),
    };
    binding.subscription = Some(Subscription { dialog, hop, version, expires });
    let response = request
        .response(200)
        .tagged(&tag)
        .with("Record-Route", format!("<sip:{};lr>", hop.local))
        .with("Contact", tables::SCSCF)
        .with("Expires", seconds);
    link.transactions.respond(now, new.id, response);
    notify(now, binding, None, link);
}

/// Sends the binding's full state, if anyone subscribes to it. `ended` is the event that ended it.
pub(super) fn notify(now: Instant, binding: &mut Binding, ended: Option<&str>, link: &mut Link) {
    let Some(mut subscription) = binding.subscription.take() else { return };
    let left = subscription.expires.saturating_duration_since(now).as_secs();
    let state = match (ended, left) {
        (Some(_), _) => "terminated;reason=noresource".into(),
        (None, 0) => "terminated;reason=timeout".into(),
        (None, _) => format!("active;expires={left}"),
    };
    let request = subscription
        .dialog
        .request(Method::Notify)
        .with("Contact", tables::SCSCF)
        .with("Event", "reg")
        .with("Subscription-State", state)
        .with_body("application/reginfo+xml", reginfo(binding, subscription.version, ended));
    link.request(now, request, subscription.hop);
    subscription.version += 1;
    binding.subscription = (ended.is_none() && left > 0).then_some(subscription);
}

fn reginfo(binding: &Binding, version: u32, ended: Option<&str>) -> String {
    let (state, uri) = (ended.map_or("active", |_| "terminated"), escaped(&binding.contact));
    let registration = |id: u8, aor: &str, event: &str, gruu: Option<&str>| {
        let gruu = gruu.map(|gruu| format!("<gr:pub-gruu uri=\"{}\"/>", escaped(gruu)));
        format!(
            "<registration aor=\"{}\" id=\"a{id}\" state=\"{state}\">\r\n\
             <contact id=\"c{id}\" state=\"{state}\" event=\"{}\"><uri>{uri}</uri>{}</contact>\r\n\
             </registration>\r\n",
            escaped(aor),
            ended.unwrap_or(event),
            gruu.unwrap_or_default()
        )
    };
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <reginfo xmlns=\"urn:ietf:params:xml:ns:reginfo\" \
         xmlns:gr=\"urn:ietf:params:xml:ns:gruuinfo\" version=\"{version}\" state=\"full\">\r\n\
         {}{}</reginfo>\r\n",
        registration(1, &binding.identity, "registered", binding.gruu.as_deref()),
        registration(2, NUMBER, "created", None)
    )
}
