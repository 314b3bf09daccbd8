//! A refusal of a request, with its status code and the cause to report.

/// Why a request is turned down.
#[derive(Clone, Copy)]
pub(super) struct Denial {
    pub(super) status: u16,
    pub(super) cause: &'static str,
}

impl Denial {
    pub(super) fn new(status: u16, cause: &'static str) -> Self {
        Self { status, cause }
    }

    pub(super) fn forbidden(cause: &'static str) -> Self {
        Self::new(403, cause)
    }
}
