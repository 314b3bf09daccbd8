//! The subscriber's IMS identities.

use std::fmt;

use crate::{Imsi, Security};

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
    /// The ISIM, if the card has one and challenges go to it.
    pub isim: Option<Isim>,
    /// Whether a challenge can reach the card. If not, the UE registers by GIBA.
    pub can_authenticate: bool,
    /// Whether the card allows only eCalls (TS 31.102 5.3.40).
    pub ecall_only: bool,
    /// The card's URI for a test call.
    pub test_uri: Option<String>,
    /// The card's number for a test call, used if it has no URI.
    pub test_number: Option<String>,
}

/// The identities on an ISIM (TS 31.103 4.2). `Debug` hides them.
#[derive(Clone, Eq, PartialEq)]
pub struct Isim(Identities);

impl Isim {
    /// The private identity, home domain and first public identity. `None` if one of them is empty
    /// or could not stand in a SIP header.
    pub fn new(impi: &str, domain: &str, impu: &str) -> Option<Self> {
        let domain = domain.strip_prefix("sip:").unwrap_or(domain);
        ([impi, domain, impu].into_iter().all(fits_a_header) && impu.contains(':')).then(|| {
            Self(Identities { domain: domain.into(), impi: impi.into(), impu: impu.into() })
        })
    }
}

impl fmt::Debug for Isim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Isim(..)")
    }
}

/// Whether a test call may go to `uri`. The UE ignores a test URI that fails this check.
///
/// It must be a `sip:`, `tel:` or `urn:service:test.` URI. A test call passes the guard of
/// [`Settings::live`](crate::Settings::live), so it must not name an emergency service (RFC 5031)
/// or number (TS 22.101 10.1.1).
pub fn is_fit_for_tests(uri: &str) -> bool {
    const EMERGENCY: [&str; 8] = ["112", "911", "000", "08", "110", "999", "118", "119"];
    let uri = uri.to_ascii_lowercase();
    let is_harmless = |rest: &str| {
        let user = rest.split([';', '@', ':', '?']).next().unwrap_or(rest);
        // Neither separators (RFC 3966 5.1.1) nor escaped digits make it another number.
        let number = user.replace(['-', '.', '(', ')'], "").replace("%3", "");
        !matches!(user.split('.').next(), Some("" | "sos")) && !EMERGENCY.contains(&&*number)
    };
    fits_a_header(&uri)
        && match uri.split_once(':') {
            Some(("sip" | "tel", rest)) => is_harmless(rest),
            _ => uri.starts_with("urn:service:test."),
        }
}

/// Whether `text` can go between quotes or `<>` as it is.
pub(crate) fn fits_a_header(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"<>\\".contains(&byte))
}

/// The home domain, the private identity and the public identity that a REGISTER carries.
#[derive(Clone, Eq, PartialEq)]
pub(crate) struct Identities {
    pub(crate) domain: String,
    pub(crate) impi: String,
    pub(crate) impu: String,
}

impl Subscriber {
    /// A subscriber known by IMSI alone.
    pub fn new(imsi: Imsi) -> Self {
        Self {
            imsi,
            mnc_length: None,
            isim: None,
            can_authenticate: true,
            ecall_only: false,
            test_uri: None,
            test_number: None,
        }
    }

    /// The card's target for a test call. A local number gets the home domain as its `phone-context`
    /// (TS 24.229 5.1.2A.1.5).
    pub(crate) fn test_target(&self) -> Option<String> {
        let number = self.test_number.as_ref().map(|number| {
            let domain = self.identities(Security::Ipsec, None).domain;
            let context = if number.starts_with('+') {
                String::new()
            } else {
                format!(";phone-context={domain}")
            };
            format!("sip:{}{context}@{domain};user=phone", number.replace('#', "%23"))
        });
        self.test_uri.iter().cloned().chain(number).find(|uri| is_fit_for_tests(uri))
    }

    /// What to register as (TS 24.229 5.1.1.1A, TS 34.229-1 A.1.1). Without an ISIM, an identity
    /// that the network has given out is better than the temporary one.
    pub(crate) fn identities(&self, security: Security, default_impu: Option<&str>) -> Identities {
        match (&self.isim, default_impu.filter(|impu| impu.starts_with("sip"))) {
            _ if security == Security::Giba => self.derived(),
            (Some(isim), _) => isim.0.clone(),
            (None, Some(impu)) => Identities { impu: impu.to_owned(), ..self.derived() },
            (None, None) => self.derived(),
        }
    }

    /// The identities of TS 23.003 13.2 to 13.4B.
    fn derived(&self) -> Identities {
        let imsi = self.imsi.as_str();
        let mcc = &imsi[..3];
        let long = self.mnc_length.map_or(THREE_DIGIT_MNC_COUNTRIES.contains(&mcc), |n| n == 3);
        let mnc = &imsi[3..if long { 6 } else { 5 }];
        let domain = format!("ims.mnc{mnc:0>3}.mcc{mcc}.3gppnetwork.org");
        let impi = format!("{imsi}@{domain}");
        Identities { impu: format!("sip:{impi}"), impi, domain }
    }
}
