//! What a registration, or the lack of one, gives a call: a first hop and a name to call under.

use std::fmt::Write;
use std::net::SocketAddr;

use ecall_aka::End;
use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::{Flow, Hop, Request, Transport, TransportPolicy};

use crate::{Imei, Network, Path, Purpose, TransportChoice};

/// The MMTel service (TS 24.173 5.1).
pub(crate) const MMTEL: &str = "urn:urn-7:3gpp-service.ims.icsi.mmtel";
/// The MMTel service as a feature tag.
pub(crate) const MMTEL_TAG: &str = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel\"";

/// How our requests reach the IMS over one bearer, and who they say that we are.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Access {
    pub(crate) purpose: Purpose,
    pub(crate) path: Path,
    pub(crate) hop: Hop,
    /// Our public identity. `None` makes the call anonymous.
    pub(crate) identity: Option<String>,
    /// The public GRUU, which stands in for our address in Contact.
    pub(crate) gruu: Option<String>,
    pub(crate) service_route: Vec<String>,
    /// The Path header of the registration, which names the P-CSCF.
    pub(crate) registered_path: Vec<String>,
    pub(crate) protection: Option<Protection>,
}

/// The security associations that requests go over.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Protection {
    pub(crate) local: End,
    pub(crate) remote: End,
    /// The P-CSCF's Security-Server, which each request echoes.
    pub(crate) verify: String,
}

impl Access {
    /// The access without a registration: straight to the P-CSCF's unprotected port
    /// (TS 24.229 5.1.6.8.2).
    pub(crate) fn unregistered(purpose: Purpose, path: Path, transport: TransportChoice) -> Self {
        let policy = match transport {
            TransportChoice::Auto => TransportPolicy::TcpAbove(path.udp_limit()),
            TransportChoice::Udp => TransportPolicy::Only(Transport::Udp),
            TransportChoice::Tcp => TransportPolicy::Only(Transport::Tcp),
        };
        let hop = Hop::new(path.local, path.pcscf, policy);
        Self {
            purpose,
            path,
            hop,
            identity: None,
            gruu: None,
            service_route: Vec::new(),
            registered_path: Vec::new(),
            protection: None,
        }
    }

    /// This access over IPsec. Requests then leave our client port for the P-CSCF's server port,
    /// and name our server port in Via and Contact (TS 33.203 7.1).
    pub(crate) fn protected_by(mut self, protection: Option<&Protection>) -> Self {
        if let Some(Protection { local, remote, .. }) = protection {
            self.hop.local = SocketAddr::new(local.address, local.port_c);
            self.hop.sent_by = SocketAddr::new(local.address, local.port_s);
            self.hop.remote = SocketAddr::new(remote.address, remote.port_s);
            self.protection = protection.cloned();
        }
        self
    }

    /// Whether a request that came by `flow` may act on what was set up through this access.
    pub(crate) fn admits(&self, flow: &Flow) -> bool {
        flow.remote.ip() == self.path.pcscf.ip()
            && (self.protection.is_none() || flow.local != self.path.local)
    }

    /// Whether `uri` is a proxy that the registration has named (TS 24.229 5.1.2A.1.6).
    pub(crate) fn is_registered_proxy(&self, uri: &str) -> bool {
        let name = |uri| {
            let SipUri { user, host_port, .. } = SipUri::parse(uri)?;
            Some((user, host_port.host.to_ascii_lowercase(), host_port.port))
        };
        let mut known = self.service_route.iter().chain(&self.registered_path);
        name(uri).is_some() && known.any(|entry| name(Field::new(entry).uri()) == name(uri))
    }

    pub(crate) fn media_address(&self) -> SocketAddr {
        SocketAddr::new(self.path.local.ip(), self.path.media_port)
    }

    /// The SIP URI of our listening port.
    pub(crate) fn local_uri(&self) -> String {
        let tcp_only = self.hop.policy == TransportPolicy::Only(Transport::Tcp);
        format!(
            "sip:{}{}",
            host_port(self.hop.sent_by),
            if tcp_only { ";transport=tcp" } else { "" }
        )
    }

    /// The Contact of a dialog (TS 34.229-1 A.2.1). Only an emergency INVITE may give the `imei`
    /// (RFC 7255 5).
    pub(crate) fn contact(&self, imei: Option<&Imei>) -> String {
        let uri = self.gruu.clone().unwrap_or_else(|| self.local_uri());
        format!("<{uri}>{}", features(imei))
    }

    /// The Route of a request outside a dialog.
    pub(crate) fn route(&self) -> String {
        let mut route = format!("<sip:{};lr>", host_port(self.hop.remote));
        for entry in &self.service_route {
            let _ = write!(route, ", {entry}");
        }
        route
    }

    /// Adds the security and access network headers that every request but ACK and CANCEL carries.
    pub(crate) fn add_headers(&self, mut request: Request, network: &Network) -> Request {
        if let Some(protection) = &self.protection {
            request = require_agreement(request).with("Security-Verify", &protection.verify);
        }
        match network.access_info() {
            Some(info) => request.with("P-Access-Network-Info", info),
            None => request,
        }
    }
}

/// Makes the request require the security agreement of RFC 3329.
pub(crate) fn require_agreement(request: Request) -> Request {
    request.with("Require", "sec-agree").with("Proxy-Require", "sec-agree")
}

/// The Contact parameters that say which device this is and what it can do.
pub(crate) fn features(imei: Option<&Imei>) -> String {
    let instance = imei.map(|imei| format!(";+sip.instance=\"<{}>\"", imei.urn()));
    format!("{};{MMTEL_TAG};audio", instance.unwrap_or_default())
}

/// An address without its IPv6 zone, which means nothing to the peer.
fn host_port(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port())
}
