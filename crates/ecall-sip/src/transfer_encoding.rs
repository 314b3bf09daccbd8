//! Undoes the Content-Transfer-Encoding of a body part (RFC 2045 6). SIP is 8-bit clean and needs
//! none, but some PSAPs build their bodies with a library for mail.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use percent_encoding::percent_decode;

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// The decoded content. `None` if `encoding` changes nothing or is unknown, or if the content is not
/// in that encoding after all.
pub(crate) fn decode(encoding: &str, content: &[u8]) -> Option<Vec<u8>> {
    if encoding.eq_ignore_ascii_case("base64") {
        let text: Vec<u8> = content.iter().copied().filter(|c| !c.is_ascii_whitespace()).collect();
        BASE64.decode(text).ok()
    } else {
        encoding.eq_ignore_ascii_case("quoted-printable").then(|| quoted_printable(content))
    }
}

/// Quoted-printable is percent-encoding with `=` for `%`, plus soft line breaks (RFC 2045 6.7).
fn quoted_printable(content: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::new();
    for line in content.split_inclusive(|byte| *byte == b'\n') {
        let text = line.trim_ascii_end().strip_suffix(b"=").unwrap_or(line);
        for (index, &byte) in text.iter().enumerate() {
            let digits = text.get(index + 1..index + 3);
            match byte {
                b'=' if digits.is_some_and(|pair| pair.iter().all(u8::is_ascii_hexdigit)) => {
                    escaped.push(b'%');
                }
                b'%' => escaped.extend(b"%25"),
                other => escaped.push(other),
            }
        }
    }
    percent_decode(&escaped).collect()
}
