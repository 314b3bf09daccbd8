//! What the module refuses to do for us, kept so that a check can name the cause.

use ecall_qmi::Service;

use super::link::Failure;

/// A service of the module that cannot be used, or not in full.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal {
    /// NAS, UIM, WDS, Voice or LOC.
    pub service: Service,
    /// What is refused and with which error, in words for the user.
    pub text: String,
    /// Whether it is a client that the module would normally give. A restart is likely to help then.
    pub(super) wants_restart: bool,
}

impl Refusal {
    pub(super) fn of_client(service: Service, failure: &Failure) -> Self {
        let text = format!("the modem gives no {service} client: {failure}");
        Self { service, text, wants_restart: !failure.is_lack() }
    }

    /// `what` completes "the modem will not".
    pub(super) fn of_request(service: Service, what: &str, failure: &Failure) -> Self {
        let text = format!("the modem will not {what}: {failure}");
        Self { service, text, wants_restart: false }
    }
}
