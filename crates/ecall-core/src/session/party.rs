//! Our side of a session, which is the same in each of its dialogs.

use ecall_sip::Dialect;

use crate::Imei;
use crate::access::Access;

pub(super) struct Party {
    pub(super) access: Access,
    /// The service URN that we called. `None` in a callback, and in a call to a SIP or tel URI.
    pub(super) service_urn: Option<String>,
    /// The IMEI that our INVITE requests give, which only those of an emergency call may.
    pub(super) imei: Option<Imei>,
    /// Whether we offered the eCall Info package, by which the PSAP asks for an MSD.
    pub(super) offers_ecall_package: bool,
}

impl Party {
    /// The value of our Recv-Info.
    pub(super) fn recv_info(&self, dialect: Dialect) -> &'static str {
        if self.offers_ecall_package { dialect.package() } else { "" }
    }
}
