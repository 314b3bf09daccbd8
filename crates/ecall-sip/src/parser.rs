//! Reads one SIP message from bytes.

use crate::syntax::is_token;
use crate::{Headers, Message, Request, Response};

/// The most bytes in a message, head and body together.
pub const MAX_MESSAGE_LEN: usize = 64 * 1024;

const VERSION: &str = "SIP/2.0";

/// Why bytes are not a SIP message.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// Over [`MAX_MESSAGE_LEN`].
    #[error("the message is longer than {MAX_MESSAGE_LEN} bytes")]
    TooLong,
    /// The first line is neither a request line nor a status line of SIP 2.0.
    #[error("the first line is not SIP/2.0")]
    StartLine,
    /// No empty line ends the header fields.
    #[error("no empty line ends the header fields")]
    UnendedHead,
    /// Content-Length is no number, or more than there is.
    #[error("Content-Length does not fit the body")]
    ContentLength,
}

impl Message {
    /// Reads a datagram, or a frame from a [`Framer`](crate::Framer). Bytes past Content-Length are
    /// dropped; without that header the body runs to the end (RFC 3261 18.3).
    pub fn parse(bytes: &[u8]) -> Result<Self, ParseError> {
        let (mut message, rest) = parse_head(bytes)?;
        let body = match message.headers().get("Content-Length") {
            Some(length) => length.parse().ok().and_then(|length: usize| rest.get(..length)),
            None => Some(rest),
        };
        let (Self::Request(Request { body: slot, .. })
        | Self::Response(Response { body: slot, .. })) = &mut message;
        *slot = body.ok_or(ParseError::ContentLength)?.to_vec();
        Ok(message)
    }
}

/// The message without its body, and what follows the head.
pub(crate) fn parse_head(bytes: &[u8]) -> Result<(Message, &[u8]), ParseError> {
    if bytes.len() > MAX_MESSAGE_LEN {
        return Err(ParseError::TooLong);
    }
    let bytes = bytes.trim_ascii_start();
    let end = memchr::memchr(b'\n', bytes).ok_or(ParseError::StartLine)?;
    let mut message = parse_start_line(&bytes[..end]).ok_or(ParseError::StartLine)?;
    let (lines, rest) = split_at_empty_line(&bytes[end + 1..]).ok_or(ParseError::UnendedHead)?;
    let (Message::Request(Request { headers, .. }) | Message::Response(Response { headers, .. })) =
        &mut message;
    *headers = Headers::parse(lines);
    Ok((message, rest))
}

pub(crate) fn parse_start_line(line: &[u8]) -> Option<Message> {
    let line = String::from_utf8_lossy(line);
    let (first, rest) = line.trim_end().split_once(' ')?;
    let (headers, body) = (Headers::default(), Vec::new());
    if first.eq_ignore_ascii_case(VERSION) {
        let (code, reason) = rest.split_once(' ').unwrap_or((rest, ""));
        let status = code.parse().ok().filter(|status| (100..700).contains(status))?;
        return Some(Message::Response(Response { status, reason: reason.into(), headers, body }));
    }
    let (uri, version) = rest.trim_start().split_once(' ')?;
    (is_token(first) && version.trim_start().eq_ignore_ascii_case(VERSION))
        .then(|| Message::Request(Request { method: first.into(), uri: uri.into(), headers, body }))
}

/// The lines before the first empty one, and the bytes after it. A line ends in CRLF or LF.
fn split_at_empty_line(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', bytes) {
        if matches!(&bytes[start..end], b"" | b"\r") {
            return Some((&bytes[..start], &bytes[end + 1..]));
        }
        start = end + 1;
    }
    None
}
