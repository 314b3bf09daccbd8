//! Requests and responses, and their form on the wire.

use std::fmt::Display;

use crate::{BodyError, Headers, Method, Part, Random, multipart};

/// A SIP request.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The method.
    pub method: Method,
    /// The Request-URI, as text: a URN has no parts.
    pub uri: String,
    /// The header fields. Content-Length is computed on writing.
    pub headers: Headers,
    /// The body.
    pub body: Vec<u8>,
}

/// A SIP response.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// The status code, 100 to 699.
    pub status: u16,
    /// The reason phrase.
    pub reason: String,
    /// The header fields. Content-Length is computed on writing.
    pub headers: Headers,
    /// The body.
    pub body: Vec<u8>,
}

/// Either kind of message.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Message {
    /// A request.
    Request(Request),
    /// A response.
    Response(Response),
}

impl Request {
    /// A request with Max-Forwards alone. The transaction layer adds Via.
    pub fn new(method: Method, uri: impl Into<String>) -> Self {
        Self { method, uri: uri.into(), headers: Headers::default(), body: Vec::new() }
            .with("Max-Forwards", 70)
    }

    /// The response of RFC 3261 8.2.6. The transaction layer adds a To tag where there is none.
    /// One that creates a dialog also needs Contact, and the request's Record-Route (12.1.1).
    pub fn response(&self, status: u16) -> Response {
        let mut headers = Headers::default();
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            headers.copy(name, &self.headers);
        }
        Response { status, reason: reason_phrase(status).to_owned(), headers, body: Vec::new() }
    }

    fn start_line(&self) -> String {
        format!("{} {} SIP/2.0", self.method, self.uri.replace(char::is_whitespace, "%20"))
    }
}

impl Response {
    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// Whether the status is not 1xx.
    pub fn is_final(&self) -> bool {
        self.status >= 200
    }

    /// Adds `tag` to To unless it has one.
    #[must_use]
    pub fn tagged(mut self, tag: &str) -> Self {
        if let (Some(to), None) = (self.headers.get("To"), self.headers.tag("To")) {
            self.headers.set("To", format!("{to};tag={tag}"));
        }
        self
    }

    fn start_line(&self) -> String {
        format!("SIP/2.0 {} {}", self.status, self.reason.replace(['\r', '\n'], " "))
    }
}

/// What requests and responses have in common.
macro_rules! message_methods {
    ($type:ty) => {
        impl $type {
            /// Appends a header field.
            #[must_use]
            pub fn with(mut self, name: &str, value: impl Display) -> Self {
                self.headers.push(name, value);
                self
            }

            /// Sets a body of one type.
            #[must_use]
            pub fn with_body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
                self.headers.set("Content-Type", content_type);
                self.body = body.into();
                self
            }

            /// Sets a `multipart/mixed` body, under a boundary that occurs in no part.
            #[must_use]
            pub fn with_parts(self, parts: &[Part], random: &mut Random) -> Self {
                let (content_type, body) = multipart::write(parts, random);
                self.with_body(&content_type, body)
            }

            /// The body's parts, nested ones included. Any other body is one part; none is none.
            pub fn parts(&self) -> Result<Vec<Part>, BodyError> {
                multipart::read(&self.headers, &self.body)
            }

            /// The session description, whether it is the body or a part of it.
            pub fn sdp(&self) -> Option<Vec<u8>> {
                let part = self.parts().ok()?.into_iter().find(|part| part.is("application/sdp"));
                part.map(|part| part.content)
            }

            /// The message as it goes on the wire.
            pub fn to_bytes(&self) -> Vec<u8> {
                let mut out = self.start_line().into_bytes();
                out.extend_from_slice(b"\r\n");
                self.headers.write(&mut out);
                out.extend(format!("Content-Length: {}\r\n\r\n", self.body.len()).bytes());
                out.extend_from_slice(&self.body);
                out
            }
        }
    };
}

message_methods!(Request);
message_methods!(Response);

impl Message {
    /// The header fields.
    pub fn headers(&self) -> &Headers {
        match self {
            Self::Request(request) => &request.headers,
            Self::Response(response) => &response.headers,
        }
    }

    /// The body's parts, as [`Request::parts`] gives them.
    pub fn parts(&self) -> Result<Vec<Part>, BodyError> {
        match self {
            Self::Request(request) => request.parts(),
            Self::Response(response) => response.parts(),
        }
    }
}

fn reason_phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        183 => "Session Progress",
        200 => "OK",
        380 => "Alternative Service",
        400 => "Bad Request",
        401 => "Unauthorized",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        408 => "Request Timeout",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        421 => "Extension Required",
        423 => "Interval Too Brief",
        424 => "Bad Location Information",
        469 => "Bad Info Package",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        489 => "Bad Event",
        491 => "Request Pending",
        494 => "Security Agreement Required",
        500 => "Server Internal Error",
        501 => "Not Implemented",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        600 => "Busy Everywhere",
        603 => "Decline",
        _ => "Status",
    }
}
