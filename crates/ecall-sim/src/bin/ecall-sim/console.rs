//! The operator's commands to `serve`, from standard input.

use std::io::{self, BufRead, IsTerminal, Read};
use std::thread;
use std::time::Duration;

use ecall_sim::modem::Gnss;
use ecall_sim::network::Order;
use ecall_sim::server::Server;
use nix::sys::signal::{SigSet, Signal};
use tokio::sync::mpsc;

use crate::failure::Failure;
use crate::module::{Action, Module};
use crate::terminal::print;

/// The bytes of a line that are kept. An MSD in hex, with spaces, fits.
const MAX_LINE: u64 = 512;
/// How often a job in the background looks whether the terminal is its own again.
const BACKGROUND_POLL: Duration = Duration::from_secs(1);

const HELP: &str = "\
update            ask for a fresh MSD with an INFO, or in-band in a CS call
inband            ask for a fresh MSD with the in-band modem
hang up           end the latest call
call back         call the latest caller over IMS
help              show this";

/// The commands that need `--modem` or `--qmi`, each with its line of help.
const MODULE_COMMANDS: [(&str, Action, &str); 17] = [
    ("ring", Action::Ring, "call the modem on CS"),
    ("sim out", card(false, true), "pull the SIM"),
    ("sim in", card(true, true), "put it back"),
    ("sim out quietly", card(false, false), "pull the SIM, without the modem reporting it"),
    ("sim in quietly", card(true, false), "put it back in the same way"),
    ("hang", Action::Hang, "make the modem ignore every command"),
    ("stall", Action::Stall, "make it ignore every command but its reset (AT+CFUN=1,1, or QMI's)"),
    ("resume", Action::Resume, "let it answer again"),
    ("coverage off", Action::Coverage(false), "lose the network, the bearers and a CS call"),
    ("coverage on", Action::Coverage(true), "find the network again"),
    ("radio off", Action::Radio(false), "switch the radio off, as AT+CFUN=4 does"),
    ("radio on", Action::Radio(true), "switch it on"),
    ("gnss off", Action::Gnss(Gnss::Silent), "stop the NMEA sentences"),
    ("gnss no fix", Action::Gnss(Gnss::NoFix), "send them without a position"),
    ("gnss on", Action::Gnss(Gnss::Fix), "send them with a position"),
    ("unplug", Action::Unplug, "cut the modem's power, so that its ports vanish"),
    ("plug", Action::Plug, "power it up again"),
];

const fn card(is_in: bool, is_announced: bool) -> Action {
    Action::Card { is_in, is_announced }
}

/// The lines of standard input. The queue closes at its end.
pub(crate) fn open() -> mpsc::Receiver<String> {
    let (sender, lines) = mpsc::channel(1);
    thread::spawn(move || {
        SigSet::from(Signal::SIGTTIN).thread_block().ok()?;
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

pub(crate) fn obey(
    line: &str,
    server: &mut Server,
    module: Option<&mut Module>,
) -> Result<(), Failure> {
    let word = run_together(line);
    if let Some(&(_, action, _)) = MODULE_COMMANDS.iter().find(|it| run_together(it.0) == word) {
        return match module.map(|module| module.act(action)) {
            Some(Ok(state)) => print(format!("modem: {state}")),
            Some(Err(cause)) => print(format!("cannot: {cause}")),
            None => print("cannot: there is no modem; start serve with --modem PATH or --qmi PATH"),
        };
    }
    let (order, doing) = match word.as_str() {
        "" => return Ok(()),
        "update" => (Order::Update, "asking for a fresh MSD"),
        "inband" | "inbandupdate" => (Order::InbandUpdate, "asking for a fresh MSD in-band"),
        "hangup" => (Order::HangUp, "hanging up"),
        "callback" if server.call_back().is_some() => return Ok(()),
        "callback" => return print("cannot: no caller is registered, or all lines are busy"),
        "help" | "?" => return print_help(module.is_some()),
        _ => return print(format!("there is no command \"{}\"; type help", line.trim())),
    };
    if let Some(module) = module.filter(|module| module.has_call()) {
        match order {
            Order::HangUp => module.hang_up(),
            _ => module.request_msd(),
        }
        return print(format!("CS call: {doing}"));
    }
    match server.order(order) {
        Ok(call) => print(format!("call {call}: {doing}")),
        Err(cause) => print(format!("cannot: {cause}")),
    }
}

/// A command in lower case, without its spaces and hyphens.
fn run_together(command: &str) -> String {
    command.to_lowercase().replace(|c: char| c.is_whitespace() || c == '-', "")
}

fn print_help(has_module: bool) -> Result<(), Failure> {
    HELP.lines().try_for_each(print)?;
    if !has_module {
        return print(
            "With --modem PATH or --qmi PATH there are also commands for a virtual modem.",
        );
    }
    MODULE_COMMANDS.iter().try_for_each(|(name, _, help)| print(format!("{name:<18}{help}")))
}
