//! The subscriber's IMS identities.

use crate::Imsi;

/// Countries whose network codes have three digits, for a card that does not say (ITU-T E.212).
const THREE_DIGIT_MNC_COUNTRIES: [&str; 11] =
    ["302", "310", "311", "312", "313", "314", "315", "316", "334", "722", "732"];

/// What the card says about the subscriber.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Subscriber {
    /// The IMSI.
    pub imsi: Imsi,
    /// How many of its digits are the network code. If unknown, the country's custom decides.
    pub mnc_length: Option<u8>,
}

/// The names that a REGISTER is made of.
#[derive(Clone, Eq, PartialEq)]
pub(crate) struct Identities {
    pub(crate) domain: String,
    pub(crate) impu: String,
}

impl Subscriber {
    /// A subscriber known by IMSI alone.
    pub fn new(imsi: Imsi) -> Self {
        Self { imsi, mnc_length: None }
    }

    /// The identities of TS 23.003 13.2 to 13.4B.
    pub(crate) fn derived(&self) -> Identities {
        let imsi = self.imsi.as_str();
        let mcc = &imsi[..3];
        let long = self.mnc_length.map_or(THREE_DIGIT_MNC_COUNTRIES.contains(&mcc), |n| n == 3);
        let mnc = &imsi[3..if long { 6 } else { 5 }];
        let domain = format!("ims.mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org");
        Identities { impu: format!("sip:{imsi}@{domain}"), domain }
    }
}
