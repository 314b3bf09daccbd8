//! The operator's commands to `serve`, from standard input.

use std::io::{self, BufRead, IsTerminal, Read};
use std::thread;
use std::time::Duration;

use ecall_sim::network::Order;
use ecall_sim::server::Server;
use tokio::sync::mpsc;

use crate::failure::Failure;
use crate::terminal::print;

/// The bytes of a line that are kept.
const MAX_LINE: u64 = 80;
/// How often a job in the background looks whether the terminal is its own again.
const BACKGROUND_POLL: Duration = Duration::from_secs(1);

const HELP: &str = "\
update      ask for a fresh MSD with an INFO
inband      ask for a fresh MSD with the in-band modem
hang up     end the latest call
call back   call the latest caller
help        show this";

/// The lines of standard input. The queue closes at its end.
pub(crate) fn open() -> mpsc::Receiver<String> {
    let (sender, lines) = mpsc::channel(1);
    thread::spawn(move || {
        let mut input = io::stdin().lock();
        loop {
            let mut line = Vec::new();
            match input.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
                // SIGTTIN is blocked, so the read of a job in the background fails.
                Err(_) if input.is_terminal() => thread::sleep(BACKGROUND_POLL),
                Ok(0) | Err(_) => return Some(()),
                Ok(_) => {
                    if !line.ends_with(b"\n") {
                        input.skip_until(b'\n').ok()?;
                    }
                    sender.blocking_send(String::from_utf8_lossy(&line).into_owned()).ok()?;
                }
            }
        }
    });
    lines
}

pub(crate) fn obey(line: &str, server: &mut Server) -> Result<(), Failure> {
    let word = line.to_lowercase().replace(|c: char| c.is_whitespace() || c == '-', "");
    let (order, doing) = match word.as_str() {
        "" => return Ok(()),
        "update" => (Order::Update, "asking for a fresh MSD"),
        "inband" | "inbandupdate" => (Order::InbandUpdate, "asking for a fresh MSD in-band"),
        "hangup" => (Order::HangUp, "hanging up"),
        "callback" if server.call_back().is_some() => return Ok(()),
        "callback" => return print("cannot: no caller is registered, or all lines are busy"),
        "help" | "?" => return HELP.lines().try_for_each(print),
        _ => return print(format!("there is no command \"{}\"; type help", line.trim())),
    };
    match server.order(order) {
        Ok(call) => print(format!("call {call}: {doing}")),
        Err(cause) => print(format!("cannot: {cause}")),
    }
}
