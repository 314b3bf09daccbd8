//! What the host has told the UE about the device, the card and the network.

use ecall_aka::Suite;

use crate::calendar::Calendar;
use crate::{Imei, Network, Subscriber};

/// Only an input changes these. Procedures read them.
#[derive(Default)]
pub(crate) struct Facts {
    pub(crate) network: Network,
    /// `None` while there is no usable card.
    pub(crate) subscriber: Option<Subscriber>,
    pub(crate) imei: Option<Imei>,
    /// The IPsec algorithms that the host can run.
    pub(crate) suites: Vec<Suite>,
    pub(crate) calendar: Calendar,
    /// Whether the modem is still being set up, so that the card and the network are not known.
    pub(crate) awaits_modem: bool,
}

impl Facts {
    /// Whether the card allows only eCalls, so that the UE is to stay off the network until one.
    pub(crate) fn is_ecall_only(&self) -> bool {
        self.subscriber.as_ref().is_some_and(|subscriber| subscriber.ecall_only)
    }
}
