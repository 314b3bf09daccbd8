//! How a command asks the daemon, and the commands that are about calls: `trigger`, `cancel`,
//! `end-test`, `status` and `events`.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use ecall_ivs::Kind;
use serde_json::{Value, json};

use crate::daemon::DEFAULT_SOCKET;
use crate::failure::Failure;
use crate::output;

/// How long to wait for a reply, which a slow disk or a busy daemon may hold up.
const REPLY_LIMIT: Duration = Duration::from_secs(20);
/// How often to send a request. A daemon at its limit of clients may close a connection unanswered.
const TRIES: usize = 10;

#[derive(Args)]
pub(crate) struct Client {
    /// The daemon's control socket
    #[arg(long, value_name = "PATH", default_value = DEFAULT_SOCKET)]
    socket: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Client {
    pub(crate) fn trigger(&self, kind: Kind) -> Result<(), Failure> {
        self.command(&json!({ "command": "trigger", "kind": kind }), |reply| {
            match reply["accepted"] == true {
                true => format!("{kind} eCall triggered"),
                false => "a call is under way already".into(),
            }
        })
    }

    pub(crate) fn cancel(&self) -> Result<(), Failure> {
        self.command(&json!({ "command": "cancel" }), |_| "cancelled".into())
    }

    pub(crate) fn end_test(&self) -> Result<(), Failure> {
        self.command(&json!({ "command": "end_test" }), |_| "the test is over".into())
    }

    pub(crate) fn status(&self) -> Result<(), Failure> {
        self.command(&json!({ "command": "status" }), |reply| {
            table(
                reply,
                &[
                    ("State", "state"),
                    ("Incident", "kind"),
                    ("Domain", "domain"),
                    ("Callback", "callback"),
                    ("MSD delivered", "msd_delivered"),
                    ("Registered", "registered"),
                    ("Faults", "faults"),
                    ("May suspend", "may_suspend"),
                ],
            )
            .replace("awaiting_callback", "awaiting callback")
        })
    }

    /// Follows the events until the daemon stops or standard output closes.
    pub(crate) fn events(&self) -> Result<(), Failure> {
        let (reply, reader) = ask(
            &self.socket,
            &json!({ "command": "events", "format": if self.json { "json" } else { "text" } }),
        )?;
        accepted(&reply)?;
        reader.get_ref().set_read_timeout(None)?;
        let _ = reader
            .lines()
            .map_while(Result::ok)
            .try_for_each(|line| writeln!(io::stdout(), "{line}"));
        Ok(())
    }

    fn command(
        &self,
        request: &Value,
        in_words: impl FnOnce(&Value) -> String,
    ) -> Result<(), Failure> {
        self.show(request, in_words).map(drop)
    }

    /// Makes the request, prints the reply as JSON or in words, and returns it.
    pub(crate) fn show(
        &self,
        request: &Value,
        in_words: impl FnOnce(&Value) -> String,
    ) -> Result<Value, Failure> {
        let (reply, _) = ask(&self.socket, request)?;
        if self.json {
            output::print_line(&reply)?;
        }
        accepted(&reply)?;
        if !self.json {
            output::print_line(in_words(&reply))?;
        }
        Ok(reply)
    }
}

/// A line for each pair of label and field of `reply`.
pub(crate) fn table(reply: &Value, rows: &[(&str, &str)]) -> String {
    let lines = rows.iter().map(|(label, key)| format!("{label:<14} {}", word(&reply[key])));
    lines.collect::<Vec<_>>().join("\n")
}

/// A JSON value for people.
pub(crate) fn word(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Bool(true) => "yes".into(),
        Value::Bool(false) => "no".into(),
        Value::Number(number) => number.to_string(),
        Value::Array(items) if !items.is_empty() => {
            items.iter().map(word).collect::<Vec<_>>().join(", ")
        }
        _ => "none".into(),
    }
}

/// The daemon's reply, and the connection that it came on.
pub(crate) fn ask(
    socket: &Path,
    request: &Value,
) -> Result<(Value, BufReader<UnixStream>), Failure> {
    let exchange = || -> io::Result<_> {
        let mut stream = UnixStream::connect(socket)?;
        let asked_for = Duration::from_secs(request["seconds"].as_u64().unwrap_or(0));
        stream.set_read_timeout(Some(REPLY_LIMIT + asked_for))?;
        stream.write_all(format!("{request}\n").as_bytes())?;
        let (mut reader, mut line) = (BufReader::new(stream), String::new());
        if reader.read_line(&mut line)? == 0 {
            return Err(io::Error::new(ErrorKind::ConnectionReset, "it closed the connection"));
        }
        Ok((serde_json::from_str(&line).map_err(|_| io::Error::other("it gave no reply"))?, reader))
    };
    let was_closed_unanswered = |error: &io::Error| {
        matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
    };
    let early =
        (1..TRIES).map(|_| exchange()).find(|it| !it.as_ref().is_err_and(was_closed_unanswered));
    early.unwrap_or_else(exchange).map_err(|cause| {
            let socket = socket.display();
            Failure::Failed(format!("cannot reach the daemon at {socket}: {cause}; is `ecall-ivs run` running, and are you in its group?"))
        })
}

fn accepted(reply: &Value) -> Result<(), Failure> {
    match reply["ok"] == true {
        true => Ok(()),
        false => {
            Err(Failure::Failed(reply["error"].as_str().unwrap_or("the daemon refused").to_owned()))
        }
    }
}
