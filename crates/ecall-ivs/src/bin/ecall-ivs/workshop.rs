//! The daemon's clients for a factory or workshop: `selftest`, `history`, `audio-loop` and `reload`.

use chrono::{DateTime, Datelike, Timelike};
use serde_json::{Value, json};

use crate::client::{Client, table, word};
use crate::failure::Failure;

pub(crate) fn self_test(client: &Client) -> Result<(), Failure> {
    let reply = client.show(&json!({ "command": "selftest" }), |reply| {
        let rows = [
            ("Version", "version"),
            ("Program", "program_sha256"),
            ("Configuration", "config_sha256"),
            ("Settings", "settings_sha256"),
            ("Wakes host", "wakes_host"),
            ("Faults", "faults"),
        ];
        let details = reply["details"].as_object().into_iter().flatten();
        let details = details.map(|(code, detail)| format!("\n  {code:<12} {}", word(detail)));
        table(reply, &rows) + &details.collect::<String>()
    })?;
    match reply["faults"] == json!([]) {
        true => Ok(()),
        false => {
            Err(Failure::Failed(format!("the self-test has failed: {}", word(&reply["faults"]))))
        }
    }
}

pub(crate) fn history(client: &Client) -> Result<(), Failure> {
    let in_words = |reply: &Value| {
        let lines: Vec<_> = reply["history"].as_array().into_iter().flatten().map(entry).collect();
        if lines.is_empty() { "the history is empty".into() } else { lines.join("\n") }
    };
    client.show(&json!({ "command": "history" }), in_words).map(drop)
}

fn entry(entry: &Value) -> String {
    let time =
        entry["unix_ms"].as_i64().and_then(DateTime::from_timestamp_millis).unwrap_or_default();
    let words = ["event", "kind", "code", "domain", "via", "cause"].map(|key| entry[key].as_str());
    format!(
        "{}-{:02}-{:02} {:02}:{:02}:{:02} UTC  {}",
        time.year(),
        time.month(),
        time.day(),
        time.hour(),
        time.minute(),
        time.second(),
        words.into_iter().flatten().collect::<Vec<_>>().join(" ")
    )
}

pub(crate) fn audio_loop(client: &Client, seconds: u8) -> Result<(), Failure> {
    let rows = [("Tone heard", "tone_heard"), ("Loudest, dBFS", "microphone_dbfs")];
    let request = json!({ "command": "audio_loop", "seconds": seconds });
    match client.show(&request, |reply| table(reply, &rows))?["tone_heard"] == true {
        true => Ok(()),
        false => Err(Failure::Failed("the microphone did not hear the speaker's tone".into())),
    }
}

pub(crate) fn reload(client: &Client) -> Result<(), Failure> {
    let in_words = |reply: &Value| match reply["applied"] == true {
        true => "the configuration is in use".into(),
        false => "the configuration is good, and will be used once the incident is over".into(),
    };
    client.show(&json!({ "command": "reload" }), in_words).map(drop)
}
