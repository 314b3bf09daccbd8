//! EVS in signalling only, which TS 34.229-5 A.23 asks of an offer on 5GS.
//!
//! No codec stands behind this offer. If the answer chooses EVS alone, the call has no audio, and its
//! signalling goes on. That is why it is here, and not in the vehicle.

use ecall_sip::{Message, Method, Part, Random};

/// The parameters of TS 26.445 annex A, as TS 34.229-5 A.15 has them in a UE's offer.
const PARAMETERS: &str = "br=5.9-13.2; bw=nb-swb; max-red=220";
/// The agent numbers its formats from 96 up and from 127 down, so these are free.
const EVS_TYPE: u8 = 110;
const EVENTS_TYPE: u8 = 111;
/// The kbit/s of 13.2 kbit/s in 20 ms packets, with their RTP, UDP and IP headers.
const BANDWIDTH_IPV4: u32 = 30;
const BANDWIDTH_IPV6: u32 = 38;

/// Adds EVS to the offer of each call that the agent places.
#[derive(Debug, Default)]
pub(super) struct EvsOffer {
    /// The `o=` line of the latest such offer. A later description with the same line must be the
    /// same description (RFC 3264 8), so it gets EVS too.
    origin: String,
}

impl EvsOffer {
    pub(super) fn apply(&mut self, message: Message) -> Message {
        let Ok(mut parts) = message.parts() else { return message };
        let Some(part) = parts.iter_mut().find(|part| part.is("application/sdp")) else {
            return message;
        };
        let sdp = String::from_utf8_lossy(&part.content).into_owned();
        if sdp.contains(" EVS/16000") {
            // The agent has a codec, from `audio.evs_library`, and makes its own offer.
            return message;
        }
        let origin = sdp.lines().find(|line| line.starts_with("o=")).unwrap_or_default();
        if opens_a_call(&message) {
            self.origin = origin.into();
        } else if self.origin != origin {
            return message;
        }
        part.content = with_evs(&sdp).into_bytes();
        with_parts(message, &parts)
    }
}

fn opens_a_call(message: &Message) -> bool {
    matches!(message, Message::Request(request)
        if request.method == Method::Invite && request.headers.tag("To").is_none())
}

fn with_parts(mut message: Message, parts: &[Part]) -> Message {
    match (&mut message, parts) {
        (Message::Request(request), [sdp]) if request.body.starts_with(b"v=") => {
            request.body.clone_from(&sdp.content);
        }
        (Message::Request(request), _) => {
            *request = request.clone().with_parts(parts, &mut Random::new([0; 32]));
        }
        (Message::Response(response), [sdp]) => response.body.clone_from(&sdp.content),
        (Message::Response(_), _) => {}
    }
    message
}

/// The agent's description with EVS as its first choice, and `telephone-event` at EVS's clock rate
/// (TS 26.114 G.3).
fn with_evs(sdp: &str) -> String {
    let least = if sdp.contains("c=IN IP6") { BANDWIDTH_IPV6 } else { BANDWIDTH_IPV4 };
    let mut attributes =
        format!("a=rtpmap:{EVS_TYPE} EVS/16000\r\na=fmtp:{EVS_TYPE} {PARAMETERS}\r\n");
    let mut events = String::new();
    if !sdp.contains("telephone-event/16000") {
        events = format!(" {EVENTS_TYPE}");
        attributes += &format!(
            "a=rtpmap:{EVENTS_TYPE} telephone-event/16000\r\na=fmtp:{EVENTS_TYPE} 0-15\r\n"
        );
    }
    let mut changed = String::new();
    for line in sdp.lines() {
        if line.starts_with("a=rtpmap:") {
            changed += &std::mem::take(&mut attributes);
        }
        let bandwidth = line.strip_prefix("b=AS:").and_then(|rate| rate.parse::<u32>().ok());
        let formats = line.split_once(" RTP/AVP ").filter(|_| line.starts_with("m=audio "));
        changed += &match (bandwidth, formats) {
            (Some(rate), _) => format!("b=AS:{}\r\n", rate.max(least)),
            (_, Some((media, types))) => format!("{media} RTP/AVP {EVS_TYPE} {types}{events}\r\n"),
            _ => format!("{line}\r\n"),
        };
    }
    changed
}
