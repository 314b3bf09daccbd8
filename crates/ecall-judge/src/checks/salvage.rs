//! Reads a message that the vehicle's parser refuses, so that it finds its call and its verdicts.
//!
//! Only the tables' rows see the mended message. Its syntax is judged on the bytes that came.

use ecall_sip::{MAX_MESSAGE_LEN, Message, ParseError};

/// Fails only for bytes that are not recognisably SIP.
pub(super) fn parse(bytes: &[u8]) -> Result<Message, ParseError> {
    let error = match Message::parse(bytes) {
        Ok(message) => return Ok(message),
        Err(error) => error,
    };
    let bytes = bytes.trim_ascii_start();
    // What is added below is shorter than this margin.
    let bytes = &bytes[..bytes.len().min(MAX_MESSAGE_LEN - 64)];
    let (first, rest) = bytes.split_at(memchr::memchr(b'\n', bytes).unwrap_or(bytes.len()));
    let printable = first.iter().filter(|byte| byte.is_ascii_graphic() || b" \t".contains(byte));
    let first = start_line(&printable.copied().map(char::from).collect::<String>()).ok_or(error)?;
    // The parser takes the first Content-Length. With 0, the caller takes all the rest as the body.
    let mended = [first.as_bytes(), b"\r\nContent-Length: 0", rest, b"\r\n\r\n"].concat();
    let mut message = Message::parse(&mended).map_err(|_| error)?;
    let headers = match &mut message {
        Message::Request(request) => &mut request.headers,
        Message::Response(response) => &mut response.headers,
    };
    // The order of the fields must stay that of their lines.
    let fields = std::mem::take(headers);
    fields.iter().skip(1).for_each(|(name, value)| headers.push(name, value));
    let is_sip = error != ParseError::StartLine || headers.call_id().is_some();
    if is_sip { Ok(message) } else { Err(error) }
}

/// The line with single spaces and the right version.
fn start_line(line: &str) -> Option<String> {
    let mut words = line.split_ascii_whitespace();
    let (first, second) = (words.next()?, words.next()?);
    Some(match first.contains('/') {
        true => format!("SIP/2.0 {}", second.trim_start_matches('0').get(..3)?),
        false => format!("{first} {second} SIP/2.0"),
    })
}
