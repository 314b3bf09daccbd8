//! The card's responses and faults, and how they are parsed out of `+CGLA`, `+CSIM` and `+CRSM` replies.

use zeroize::Zeroizing;

use crate::at::{Fields, Outcome, Reply};

/// Why an exchange with the card failed. It never holds any of the response's data.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the modem refused the command ({0})")]
    Refused(String),
    #[error("the card is busy")]
    Busy,
    #[error("the modem did not answer in time")]
    TimedOut,
    #[error("the card answered with status {0:04X}")]
    Status(u16),
    #[error("the reply is broken: {0}")]
    Broken(&'static str),
    #[error("{0}")]
    Unusable(&'static str),
}

impl Fault {
    /// Whether the same command may well succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(self, Self::Busy | Self::TimedOut | Self::Broken(_))
    }
}

/// A response APDU. It has no `Debug`, because it may hold keys.
pub(crate) struct Response {
    pub(crate) data: Zeroizing<Vec<u8>>,
    /// The status word: SW1 and SW2.
    pub(crate) status: [u8; 2],
}

impl Response {
    /// Parses a reply to the "generic access" commands, `+CGLA` and `+CSIM` (TS 27.007 8.43, 8.17).
    pub(crate) fn generic(reply: &Reply) -> Result<Self, Fault> {
        let fields = fields(reply)?;
        let digits = fields.text(1).unwrap_or_default();
        // The length should count hex digits. A count of bytes is accepted too: it is less than
        // the number of digits, so it cannot hide a reply that was cut short.
        let length = fields.decimal::<u16>(0).map(usize::from);
        if !length.is_some_and(|length| digits.len() == length || digits.len() == 2 * length) {
            return Err(Fault::Broken("its length field does not match its data"));
        }
        let mut data = decode(digits)?;
        let (Some(sw2), Some(sw1)) = (data.pop(), data.pop()) else {
            return Err(Fault::Broken("it has no status word"));
        };
        Ok(Self { data, status: [sw1, sw2] })
    }

    /// Parses a reply to the "restricted access" command, `+CRSM` (TS 27.007 8.18).
    pub(crate) fn restricted(reply: &Reply) -> Result<Self, Fault> {
        let fields = fields(reply)?;
        let status = fields.decimal(0).zip(fields.decimal(1));
        let status = status.ok_or(Fault::Broken("it has no status word"))?.into();
        Ok(Self { data: decode(fields.text(2).unwrap_or_default())?, status })
    }

    /// The data of a command that succeeded (TS 102 221 10.2.1).
    pub(crate) fn into_data(self) -> Result<Zeroizing<Vec<u8>>, Fault> {
        match self.status {
            // 91xx is a success with a toolkit command waiting. With 6282 the file ended early.
            [0x90, 0] | [0x91, _] | [0x62, 0x82] => Ok(self.data),
            [0x93, 0] => Err(Fault::Busy),
            status if self.data.is_empty() => Err(Fault::Status(u16::from_be_bytes(status))),
            // If the module left the status word off, these two bytes are the end of a key, so
            // the fault must not show them.
            _ => Err(Fault::Broken("its data does not end in a status of success")),
        }
    }
}

/// The session of a `+CCHO` reply (TS 27.007 8.45), as text, since it may be an opaque handle.
pub(crate) fn session(reply: &Reply) -> Result<String, Fault> {
    let fields = fields(reply)?;
    let text = fields.text(0).unwrap_or(fields.name);
    if text.len() > 16 || !text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Err(Fault::Broken("its session is not a number"));
    }
    Ok(text.to_owned())
}

fn fields(reply: &Reply) -> Result<Fields<'_>, Fault> {
    reply.fields().ok_or_else(|| match &reply.outcome {
        Outcome::TimedOut => Fault::TimedOut,
        Outcome::CmeCode(14) => Fault::Busy,
        Outcome::CmeCode(code) => Fault::Refused(format!("+CME ERROR: {code}")),
        Outcome::CmeText(text) => Fault::Refused(format!("+CME ERROR: {text}")),
        Outcome::Ok => Fault::Unusable("the modem answered OK without the card's response"),
        Outcome::Error | Outcome::CallFailed => Fault::Refused("ERROR".to_owned()),
    })
}

fn decode(digits: &str) -> Result<Zeroizing<Vec<u8>>, Fault> {
    let mut bytes = Zeroizing::new(vec![0; digits.len() / 2]);
    hex::decode_to_slice(digits, &mut bytes).map_err(|_| Fault::Broken("its data is not hex"))?;
    Ok(bytes)
}
