//! Asks a running `ecall-ivs run` for a manual eCall, and follows it to its end.

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde_json::{Value, json};

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: socket-client SOCKET")?;
    let mut socket = UnixStream::connect(path)?;

    // Follow the events first, so that none is missed.
    writeln!(socket, "{}", json!({ "command": "events" }))?;
    writeln!(socket, "{}", json!({ "command": "trigger", "kind": "manual", "occupants": 3 }))?;

    // A line is either a reply, with `ok`, or an event.
    for line in BufReader::new(socket).lines() {
        let line: Value = serde_json::from_str(&line?)?;
        println!("{line}");
        if line["ok"] == false {
            return Err(format!("the daemon refused: {}", line["error"]).into());
        }
        if line["event"] == "ended" {
            let delivered = line["msd_delivered"] == true;
            return if delivered { Ok(()) } else { Err("the MSD was not delivered".into()) };
        }
    }
    Err("the daemon has stopped".into())
}
