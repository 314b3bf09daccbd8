//! The ways to send APDUs to an application on the card.

use super::aid::Aid;

/// A way to send APDUs to an application on the card.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// A logical channel that the module opens for us, as with `+CCHO`.
    Session,
    /// A logical channel that we open with APDUs of our own, through `+CSIM`.
    Logical,
    /// Channel 0, where the module keeps the USIM selected.
    Basic,
}

impl Route {
    pub(super) fn reaches(self, aid: &Aid) -> bool {
        self != Self::Basic || aid.0.starts_with(&Aid::USIM_PREFIX)
    }
}

/// A [`Route`] that is open to one application.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    /// A session with the id that `+CCHO` gave, which need not be the channel's number.
    Session(String),
    /// A session with the number of its logical channel, as QMI gives it.
    NumberedSession(u8),
    Logical(u8),
    Basic,
}

impl Link {
    pub(crate) fn route(&self) -> Route {
        match self {
            Self::Session(_) | Self::NumberedSession(_) => Route::Session,
            Self::Logical(_) => Route::Logical,
            Self::Basic => Route::Basic,
        }
    }

    /// The bits of the class byte that name the link's channel (TS 102 221 10.1.1). Where we do not
    /// know the number, the module fills them in.
    pub(super) fn class_bits(&self) -> u8 {
        match *self {
            Self::NumberedSession(number) | Self::Logical(number) => {
                number.checked_sub(4).map_or(number, |further| 0x40 | further)
            }
            Self::Session(_) | Self::Basic => 0,
        }
    }
}
