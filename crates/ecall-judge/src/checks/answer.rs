//! The SDP answer of either side, against the offer (RFC 3264 6).

use ecall_sip::{Method, Part};

use super::finding::{Finding, Place};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::View;

pub(super) const TABLE: Table = Table {
    applies: |view| view.is_success() && matches!(view.method, Method::Invite | Method::Update),
    rows: rows! {
        ["RFC3264", "RFC 3261 13.2.1"]
        "answer", "Message-body: SDP (2xx to an offer)",
            "an answer, unless a reliable provisional response had it" => |view| {
            sdp(view.request_of(view)?)?;
            let got = if answer(view).is_some() { "an answer" } else { "no SDP" };
            Some(Finding::new(answer(view).is_some(), got, Place::Header("Content-Type")))
        };
        ["RFC3264", "RFC 3264 6"]
        "streams", "Message-body: SDP answer", "the offer's streams, with an offered codec" => fit;
    },
};

/// One `m=` section, with what it takes from the session.
#[derive(Clone, Default)]
struct Stream<'a> {
    /// The words of the `m=` line: media, port, protocol and formats.
    words: Vec<&'a str>,
    /// Each payload type that has an rtpmap, with its encoding.
    encodings: Vec<(&'a str, &'a str)>,
    /// `IP4` or `IP6`.
    family: Option<&'a str>,
    is_mute: bool,
    is_deaf: bool,
}

impl Stream<'_> {
    fn all(sdp: &str) -> Vec<Stream<'_>> {
        let (mut session, mut streams) = (Stream::default(), Vec::new());
        for line in sdp.lines().map(str::trim_end) {
            if let Some(media) = line.strip_prefix("m=") {
                streams
                    .push(Stream { words: media.split_whitespace().collect(), ..session.clone() });
            }
            let is_media = !streams.is_empty();
            let current = streams.last_mut().unwrap_or(&mut session);
            if let Some(map) = line.strip_prefix("a=rtpmap:").filter(|_| is_media) {
                current.encodings.extend(map.split_once(' '));
            } else if line.starts_with("c=") {
                current.family = line.split_whitespace().nth(1);
            } else if matches!(line, "a=sendrecv" | "a=sendonly" | "a=recvonly" | "a=inactive") {
                current.is_mute = matches!(line, "a=recvonly" | "a=inactive");
                current.is_deaf = matches!(line, "a=sendonly" | "a=inactive");
            }
        }
        streams
    }

    fn is_refused(&self) -> bool {
        self.words.get(1) == Some(&"0")
    }

    /// Each payload type that is a codec, with its name and clock rate if it has an rtpmap.
    fn codecs(&self) -> impl Iterator<Item = (&str, Option<&str>)> {
        /// A real offer has about a dozen. The limit bounds the comparison.
        const MOST: usize = 128;
        let named = self.words.iter().skip(3).take(MOST).map(|number| {
            let map = self.encodings.iter().take(MOST).find(|(mapped, _)| mapped == number);
            (*number, map.map(|(_, encoding)| encoding.trim().trim_end_matches("/1")))
        });
        named.filter(|(number, encoding)| match encoding.and_then(|it| it.split('/').next()) {
            Some(name) => !["telephone-event", "CN"].iter().any(|it| name.eq_ignore_ascii_case(it)),
            // Only a static type needs no rtpmap, and 13 is comfort noise (RFC 3551 6).
            None => number.parse().is_ok_and(|number: u8| number < 96 && number != 13),
        })
    }

    fn shares_a_codec(&self, offer: &Self) -> bool {
        let offered: Vec<_> = offer.codecs().collect();
        self.codecs().any(|(number, encoding)| {
            offered.iter().any(|(other, its_encoding)| match encoding.zip(*its_encoding) {
                Some((a, b)) => a.eq_ignore_ascii_case(b),
                None => number == *other && number.parse().is_ok_and(|number: u8| number < 96),
            })
        })
    }

    /// Why this stream does not answer that one.
    fn misfit(&self, offer: &Self) -> Option<&'static str> {
        let is_audio = self.words.first() == Some(&"audio");
        Some(match () {
            () if self.words.first() != offer.words.first() => "another kind of media",
            () if self.is_refused() => return None,
            () if offer.is_refused() => "a port for a stream that the offer turned off",
            () if self.words.get(2) != offer.words.get(2) => "another protocol",
            () if self.family.is_none() => "no c= line",
            () if offer.family.is_some_and(|it| self.family != Some(it)) => "another IP version",
            () if is_audio && offer.codecs().next().is_some() && !self.shares_a_codec(offer) => {
                "no codec of the offer"
            }
            () if offer.is_mute && !self.is_deaf || offer.is_deaf && !self.is_mute => {
                "a direction that the offer rules out"
            }
            () => return None,
        })
    }
}

fn sdp(message: &Seen) -> Option<&Part> {
    message.parts.iter().find(|it| it.is("application/sdp") && !it.content.trim_ascii().is_empty())
}

/// The first SDP that came reliably from the same end of the dialog (RFC 3262 5).
fn answer<'a>(view: &View<'a>) -> Option<(&'a Seen, &'a Part)> {
    let reliable = view.all[..view.order].iter().filter(|it| {
        it.request == view.request
            && it.headers.get("RSeq").is_some()
            && it.headers.tag("To") == view.headers.tag("To")
    });
    reliable.chain([view.this]).find_map(|it| Some((it, sdp(it)?)))
}

fn fit<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (request, (carrier, part)) = (view.request_of(view)?, answer(view)?);
    let texts = [sdp(request)?, part].map(|it| String::from_utf8_lossy(&it.content));
    let (offered, answered) = (Stream::all(&texts[0]), Stream::all(&texts[1]));
    let finding =
        |passed, got: &str| Finding::new(passed, got, Place::Part(part, "m=")).about(carrier);
    if offered.len() != answered.len() {
        return Some(finding(false, &format!("{} streams for {}", answered.len(), offered.len())));
    }
    if let Some(misfit) = answered.iter().zip(&offered).find_map(|(it, offer)| it.misfit(offer)) {
        return Some(finding(false, misfit));
    }
    // RFC 3264 lets an answer refuse every stream, but the call then has no voice.
    Some(match request.opens && answered.iter().all(Stream::is_refused) {
        true => finding(false, "every stream is refused").as_warning(),
        false => finding(true, "an answer that fits"),
    })
}
