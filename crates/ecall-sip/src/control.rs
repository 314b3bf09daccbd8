//! The control block of RFC 8147 9.1: the PSAP's acks and requests, and the vehicle's refusals.

use crate::ContentId;
use crate::dialect::{Dialect, is_msd_type};
use crate::syntax::Field;
use crate::xml::{Element, XmlError, escaped};

/// What a control block says. Capabilities and unknown elements are skipped.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct ControlBlock {
    /// Its `ack` elements.
    pub acks: Vec<Ack>,
    /// Its `request` elements.
    pub requests: Vec<ActionRequest>,
}

/// An acknowledgement of a body part.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Ack {
    /// The part that is meant.
    pub reference: ContentId,
    /// Whether the PSAP could use it.
    pub received: Option<bool>,
}

/// Something that the PSAP asks the vehicle to do.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct ActionRequest {
    /// `send-data`, or an action of RFC 8148.
    pub action: String,
    /// What to send.
    pub datatype: Option<String>,
}

/// Why the vehicle does not do as asked (RFC 8147 14.8.2).
#[derive(Clone, Copy, Debug, Eq, PartialEq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Refusal {
    /// The action is not implemented.
    Unsupported,
    /// The data type is not one that we have.
    DataUnsupported,
    /// Anything else.
    Unable,
}

impl ControlBlock {
    /// Reads a block, within the limits of [`crate::xml`].
    pub fn parse(bytes: &[u8]) -> Result<Self, XmlError> {
        let root = Element::parse(bytes, "EmergencyCallData.Control")?;
        let acks = root.children("ack").filter_map(|ack| {
            let received = ack.attribute("received");
            Some(Ack {
                reference: ack.attribute("ref")?.into(),
                received: received.map(|value| matches!(value, "true" | "1")),
            })
        });
        let requests = root.children("request").filter_map(|request| {
            Some(ActionRequest {
                action: request.attribute("action")?.to_owned(),
                datatype: request.attribute("datatype").map(str::to_owned),
            })
        });
        Ok(Self { acks: acks.collect(), requests: requests.collect() })
    }
}

impl Ack {
    /// Whether this says that the part `sent` was received. Nothing less counts as delivery.
    pub fn confirms(&self, sent: &ContentId) -> bool {
        self.received == Some(true) && self.reference == *sent
    }
}

impl ActionRequest {
    /// Whether the action is `send-data`.
    pub fn wants_data(&self) -> bool {
        self.action.eq_ignore_ascii_case("send-data")
    }

    /// Whether it asks for an MSD.
    pub fn wants_msd(&self) -> bool {
        // RFC 8147 names the type `eCall.MSD`. PSAPs also write its package or its media type.
        let is_msd = |name: &str| {
            name.eq_ignore_ascii_case("eCall.MSD")
                || Dialect::is_package(name)
                || is_msd_type(Field::new(name))
        };
        self.wants_data() && self.datatype.as_deref().map(str::trim).is_some_and(is_msd)
    }
}

impl Refusal {
    /// The registered token.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Unsupported => "unsupported",
            Self::DataUnsupported => "data-unsupported",
            Self::Unable => "unable",
        }
    }
}

/// The block that refuses these actions of the part `reference` (TS 24.229 5.1.6.11.3).
pub fn refusal_block(reference: &ContentId, refused: &[(String, Refusal)]) -> String {
    let results = refused.iter().map(|(action, reason)| {
        format!(
            "<actionResult action=\"{}\" success=\"false\" reason=\"{}\"/>\r\n",
            escaped(action),
            reason.as_str()
        )
    });
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <EmergencyCallData.Control xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\r\n\
         <ack ref=\"{}\">\r\n{}</ack>\r\n\
         </EmergencyCallData.Control>",
        escaped(&reference.to_string()),
        results.collect::<String>()
    )
}
