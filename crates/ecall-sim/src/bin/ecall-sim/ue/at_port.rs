//! The AT port on which a test system works the reference UE (TS 38.508-1 4.9.29).

use std::collections::VecDeque;
use std::io;
use std::path::Path;

use ecall_ivs::Kind;
use ecall_sim::modem::Pty;

use crate::failure::{Failure, Usage};
use crate::link::Link;

/// The longest command line, in bytes. A longer one gets `ERROR`.
const MAX_LINE: usize = 256;

/// A command that is for the UE, and not for the port itself.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Request {
    /// `+CECALL=<type>` (TS 27.007 6.27).
    Call(Kind),
    /// `+CECALL?`.
    WhichCall,
    /// `+CHUP` (6.5), or `H`.
    HangUp,
    /// `+CFUN=0` or `=4` (8.2).
    SwitchOff,
    /// `+CFUN=1`.
    SwitchOn,
    /// `+CFUN=1,1`.
    Restart,
    /// `+CFUN?`.
    WhetherOn,
}

/// What a command gets.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) enum Reply {
    Ok,
    /// This line, and then `OK`.
    Text(String),
    Error,
}

pub(super) struct AtPort {
    /// It comes first, so that it goes before its target.
    _link: Link,
    pty: Pty,
    unread: VecDeque<u8>,
    line: Vec<u8>,
    echoes: bool,
}

impl AtPort {
    /// Makes a pseudo-terminal, with a link to it at `path`.
    pub(super) fn open(path: &Path) -> Result<Self, Failure> {
        let bad_path =
            |error| Usage(format!("cannot put the AT port at {}: {error}", path.display()));
        Link::make_way(path).map_err(bad_path)?;
        let pty = Pty::open()
            .map_err(|error| format!("cannot make the AT port's pseudo-terminal: {error}"))?;
        let link = Link::create(path, pty.path()).map_err(bad_path)?;
        Ok(Self { _link: link, pty, unread: VecDeque::new(), line: Vec::new(), echoes: false })
    }

    /// The next command line. A shell's `echo` ends it with LF, so that counts as CR does.
    /// Cancel-safe.
    pub(super) async fn next_line(&mut self) -> io::Result<String> {
        loop {
            while let Some(byte) = self.unread.pop_front() {
                match byte {
                    b'\r' | b'\n' if self.line.is_empty() => {}
                    b'\r' | b'\n' => {
                        let line = std::mem::take(&mut self.line);
                        return Ok(String::from_utf8_lossy(&line).into_owned());
                    }
                    _ if self.line.len() > MAX_LINE => {}
                    _ => self.line.push(byte),
                }
            }
            // A client that never pauses must not keep the thread from the call.
            tokio::task::yield_now().await;
            let mut buffer = [0; MAX_LINE];
            let count = self.pty.read(&mut buffer).await?;
            self.unread.extend(&buffer[..count]);
        }
    }

    /// Answers a command line, with `obey` for a command that is the UE's.
    pub(super) async fn answer(
        &mut self,
        line: &str,
        obey: impl AsyncFnOnce(Request) -> Reply,
    ) -> io::Result<()> {
        let mut output = if self.echoes { format!("{line}\r") } else { String::new() };
        let command = line.to_ascii_uppercase().replace(' ', "");
        // A line without the prefix is no command, and gets no result (V.250 5.2.1).
        let Some(command) = command.strip_prefix("AT") else { return Ok(()) };
        let reply = match command {
            _ if line.len() > MAX_LINE => Reply::Error,
            "" => Reply::Ok,
            "E" | "E0" | "E1" => {
                self.echoes = command == "E1";
                Reply::Ok
            }
            "+CECALL=?" => Reply::Text("+CECALL: (0,2,3)".into()),
            "+CFUN=?" => Reply::Text("+CFUN: (0,1,4),(0,1)".into()),
            _ => match request(command) {
                Some(request) => obey(request).await,
                None => Reply::Error,
            },
        };
        output += &match reply {
            Reply::Ok => "\r\nOK\r\n".into(),
            Reply::Text(text) => format!("\r\n{text}\r\n\r\nOK\r\n"),
            Reply::Error => "\r\nERROR\r\n".into(),
        };
        // A script may write commands and never read, and that must not fill the port.
        self.pty.discard_backlog()?;
        self.pty.write_all(output.as_bytes()).await
    }
}

/// The agent places no reconfiguration eCall, which is type 1.
fn request(command: &str) -> Option<Request> {
    Some(match command {
        "+CECALL=0" => Request::Call(Kind::Test),
        "+CECALL=2" => Request::Call(Kind::Manual),
        "+CECALL=3" => Request::Call(Kind::Automatic),
        "+CECALL?" => Request::WhichCall,
        "+CHUP" | "H" | "H0" => Request::HangUp,
        "+CFUN=0" | "+CFUN=0,0" | "+CFUN=4" | "+CFUN=4,0" => Request::SwitchOff,
        "+CFUN=1" | "+CFUN=1,0" => Request::SwitchOn,
        "+CFUN=1,1" => Request::Restart,
        "+CFUN?" => Request::WhetherOn,
        _ => return None,
    })
}

/// The `<type_of_eCall>` of `+CECALL`.
pub(super) fn call_type(kind: Kind) -> u8 {
    match kind {
        Kind::Test => 0,
        Kind::Manual => 2,
        _ => 3,
    }
}
