//! `ecall-ivs trigger`, `cancel`, `status` and `events`: clients of the daemon.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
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

    pub(crate) fn status(&self) -> Result<(), Failure> {
        self.command(&json!({ "command": "status" }), |reply| {
            let word = |key: &str| match &reply[key] {
                Value::String(text) => text.replace('_', " "),
                Value::Bool(true) => "yes".into(),
                Value::Bool(false) => "no".into(),
                _ => "none".into(),
            };
            let [state, kind, delivered, registered] = ["state", "kind", "msd_delivered", "registered"].map(word);
            format!("State          {state}\nIncident       {kind}\nMSD delivered  {delivered}\nRegistered     {registered}")
        })
    }

    /// Follows the events until the daemon stops or standard output closes.
    pub(crate) fn events(&self) -> Result<(), Failure> {
        let (reply, reader) = self.ask(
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
        let (reply, _) = self.ask(request)?;
        if self.json {
            output::print_line(&reply)?;
        }
        accepted(&reply)?;
        if self.json { Ok(()) } else { output::print_line(in_words(&reply)) }
    }

    fn ask(&self, request: &Value) -> Result<(Value, BufReader<UnixStream>), Failure> {
        let exchange = || -> io::Result<_> {
            let mut stream = UnixStream::connect(&self.socket)?;
            stream.set_read_timeout(Some(REPLY_LIMIT))?;
            stream.write_all(format!("{request}\n").as_bytes())?;
            let (mut reader, mut line) = (BufReader::new(stream), String::new());
            if reader.read_line(&mut line)? == 0 {
                return Err(io::Error::new(ErrorKind::ConnectionReset, "it closed the connection"));
            }
            Ok((
                serde_json::from_str(&line).map_err(|_| io::Error::other("it gave no reply"))?,
                reader,
            ))
        };
        let was_closed_unanswered = |error: &io::Error| {
            matches!(error.kind(), ErrorKind::ConnectionReset | ErrorKind::BrokenPipe)
        };
        let early = (1..TRIES)
            .map(|_| exchange())
            .find(|it| !it.as_ref().is_err_and(was_closed_unanswered));
        early.unwrap_or_else(exchange).map_err(|cause| {
            let socket = self.socket.display();
            Failure::Failed(format!("cannot reach the daemon at {socket}: {cause}; is `ecall-ivs run` running, and are you in its group?"))
        })
    }
}

fn accepted(reply: &Value) -> Result<(), Failure> {
    match reply["ok"] == true {
        true => Ok(()),
        false => {
            Err(Failure::Failed(reply["error"].as_str().unwrap_or("the daemon refused").to_owned()))
        }
    }
}
