//! What a hook or an operator says of a CS call, which an IMS test system cannot see for itself.

use std::str::FromStr;

use crate::modem::CsCall;

/// The form of a report, for a prompt or an error.
pub(super) const FORM: &str = "automatic, manual, test, plain (112 with no eCall flag) or none, \
    and after it the MSD in hex, or none if no MSD came";

/// One report.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) enum CsReport {
    NoCall,
    Dialled(CsCall, CsMsd),
}

/// What is known of the MSD in a CS call.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) enum CsMsd {
    /// The report does not say.
    Unknown,
    Missing,
    Received(Vec<u8>),
}

impl FromStr for CsReport {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_lowercase();
        let mut words = text.split_whitespace();
        let call = match words.next() {
            Some("automatic") => CsCall::Automatic,
            Some("manual") => CsCall::Manual,
            Some("test") => CsCall::Test,
            Some("plain" | "112") => CsCall::Plain,
            Some("none") if words.next().is_none() => return Ok(Self::NoCall),
            Some("none") => return Err("nothing may follow \"none\"".into()),
            Some(word) => return Err(format!("\"{word:.40}\" is no kind of call")),
            None => return Err("it is empty".into()),
        };
        // Hex dumps part their bytes with spaces or colons.
        let digits = words.collect::<String>().replace(':', "");
        let msd = match digits.as_str() {
            "" => CsMsd::Unknown,
            "none" => CsMsd::Missing,
            digits => CsMsd::Received(
                hex::decode(digits.strip_prefix("0x").unwrap_or(digits))
                    .map_err(|error| format!("the MSD is not in hex ({error})"))?,
            ),
        };
        Ok(Self::Dialled(call, msd))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_is_read_as_people_and_tools_write_it() {
        let received = CsReport::Dialled(CsCall::Manual, CsMsd::Received(vec![3, 0xab]));
        for text in ["manual 03ab", "Manual\r\n03 AB\r\n", " manual 0x03AB", "manual 03:ab"] {
            assert_eq!(text.parse(), Ok(received.clone()), "{text}");
        }
        assert_eq!("none\n".parse(), Ok(CsReport::NoCall));
        assert_eq!("112 none".parse(), Ok(CsReport::Dialled(CsCall::Plain, CsMsd::Missing)));
        assert_eq!("test".parse(), Ok(CsReport::Dialled(CsCall::Test, CsMsd::Unknown)));
        for text in ["", "yes", "none 03ab", "manual 03a", "manual ok"] {
            assert!(text.parse::<CsReport>().is_err(), "{text}");
        }
    }
}
