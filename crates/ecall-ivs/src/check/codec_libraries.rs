//! Which implementation runs for each codec. The built-in ones work too, so no finding is a fix.

use ecall_sip::sdp::Codec;

use super::finding::{Judgement, note, ok};
use crate::codec_libraries::{Libraries, describe};
use crate::config::Config;

pub(super) fn judge(config: &Config) -> Judgement {
    let outcomes: Vec<_> = Libraries::of(&config.audio).outcomes().collect();
    let mut parts = Vec::new();
    for &codec in config.audio.codecs.iter().filter(|codec| Codec::ALL.contains(codec)) {
        let mut own = outcomes.iter().filter(|(library, _)| library.codec() == codec).peekable();
        if own.peek().is_none() {
            parts.push(format!("{}: built in", codec.name()));
        }
        parts.extend(own.map(|(library, outcome)| describe(*library, outcome.as_ref())));
    }
    if !config.audio.codec_libraries {
        parts.push("audio.codec_libraries is false".into());
    }
    if outcomes.iter().all(|(_, outcome)| matches!(outcome, Some(Ok(_)))) {
        return ok(parts.join("; "));
    }
    note(parts.join("; ") + "; a built-in AMR codec works, but takes more processor time")
}
