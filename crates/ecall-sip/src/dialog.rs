//! Dialog state and the requests made from it (RFC 3261 12).

use crate::syntax::{Field, SipUri};
use crate::{Headers, Method, Request, Response};

/// One end of a dialog.
#[derive(Clone, Debug)]
pub struct Dialog {
    call_id: String,
    /// Our address and tag, as our From.
    local: String,
    /// The peer's address and tag, as our To.
    remote: String,
    target: String,
    routes: Vec<String>,
    local_cseq: u32,
    remote_cseq: Option<u32>,
}

impl Dialog {
    /// The caller's end, from its request and a response (RFC 3261 12.1.2). A response without
    /// Contact leaves the Request-URI as the target.
    pub fn from_response(request: &Request, response: &Response) -> Self {
        // Only the tag is taken from the response: our To must stay the service URN.
        let to = text(&request.headers, "To");
        let mut dialog = Self {
            call_id: text(&request.headers, "Call-ID"),
            local: text(&request.headers, "From"),
            remote: response.headers.tag("To").map_or(to.clone(), |tag| format!("{to};tag={tag}")),
            target: request.uri.clone(),
            routes: Vec::new(),
            local_cseq: request.headers.number("CSeq").unwrap_or(0),
            remote_cseq: None,
        };
        dialog.confirm(response);
        dialog
    }

    /// The callee's end, from the request and the tag that it answers with (RFC 3261 12.1.1).
    pub fn from_request(request: &Request, tag: &str) -> Self {
        let (to, remote) = (text(&request.headers, "To"), text(&request.headers, "From"));
        let mut dialog = Self {
            call_id: text(&request.headers, "Call-ID"),
            local: if request.headers.tag("To").is_some() { to } else { format!("{to};tag={tag}") },
            target: Field::new(&remote).uri().to_owned(),
            remote,
            routes: request.headers.list("Record-Route").map(str::to_owned).collect(),
            local_cseq: 0,
            remote_cseq: request.headers.number("CSeq"),
        };
        dialog.refresh_target(&request.headers);
        dialog
    }

    /// Takes the route set and target anew from the 2xx that ends an early dialog (13.2.2.4).
    pub fn confirm(&mut self, response: &Response) {
        self.routes = response.headers.list("Record-Route").map(str::to_owned).collect();
        self.routes.reverse();
        self.refresh_target(&response.headers);
    }

    /// Takes the peer's Contact from a target refresh, if it has one.
    pub fn refresh_target(&mut self, headers: &Headers) {
        if let Some(uri) = headers.field("Contact").map(Field::uri).filter(|uri| uri.contains(':'))
        {
            uri.clone_into(&mut self.target);
        }
    }

    /// The peer's tag.
    pub fn remote_tag(&self) -> Option<&str> {
        Field::new(&self.remote).param("tag")
    }

    /// The URI that the peer wants requests at.
    pub fn target(&self) -> &str {
        &self.target
    }

    /// Whether a request from the peer belongs here. Only Call-ID and tags count.
    pub fn owns(&self, request: &Request) -> bool {
        request.headers.call_id() == Some(&self.call_id)
            && request.headers.tag("To") == Field::new(&self.local).param("tag")
            && request.headers.tag("From") == self.remote_tag()
    }

    /// Notes a request's sequence number. If it is not the highest yet, the request is out of order
    /// and gets 500 (RFC 3261 12.2.2).
    pub fn admit(&mut self, request: &Request) -> bool {
        let cseq = request.headers.number("CSeq");
        let in_order = cseq > self.remote_cseq;
        self.remote_cseq = self.remote_cseq.max(cseq);
        in_order
    }

    /// The next request (RFC 3261 12.2.1.1).
    pub fn request(&mut self, method: Method) -> Request {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.build(method, self.local_cseq, &self.target)
    }

    /// The next request, addressed to `uri` in place of the peer's target.
    pub fn request_to(&mut self, method: Method, uri: &str) -> Request {
        self.local_cseq = self.local_cseq.saturating_add(1);
        self.build(method, self.local_cseq, uri)
    }

    /// The ACK for a 2xx to our INVITE.
    pub fn ack(&self, response: &Response) -> Request {
        self.build(Method::Ack, response.headers.number("CSeq").unwrap_or(0), &self.target)
    }

    fn build(&self, method: Method, cseq: u32, target: &str) -> Request {
        let cseq = format!("{cseq} {method}");
        let mut routes = self.routes.clone();
        let first = self.routes.first().map(|route| Field::new(route).uri());
        let strict = first
            .filter(|uri| SipUri::parse(uri).is_some_and(|uri| uri.params.get("lr").is_none()));
        if strict.is_some() {
            routes.remove(0);
            routes.push(format!("<{target}>"));
        }
        let mut request = Request::new(method, strict.unwrap_or(target));
        if !routes.is_empty() {
            request.headers.push("Route", routes.join(", "));
        }
        request
            .with("From", &self.local)
            .with("To", &self.remote)
            .with("Call-ID", &self.call_id)
            .with("CSeq", cseq)
    }
}

fn text(headers: &Headers, name: &str) -> String {
    headers.get(name).unwrap_or_default().to_owned()
}
