//! The operator's commands to `ecall-sim serve`, with the reference UE at the other end.

use std::process::{Command, Stdio};

use crate::serve::{BINARY, Serve};

/// The reference UE with no modem, calling `pcscf`.
pub(crate) fn ue(pcscf: std::net::SocketAddr) -> Command {
    let config = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sim/desk.toml");
    let mut command = Command::new(BINARY);
    command.args(["ue", "--config", config, "--set", &format!("ims.pcscf='{pcscf}'")]);
    command.stdout(Stdio::null());
    command
}

#[test]
fn the_operator_asks_for_updates_hangs_up_and_calls_back() {
    let mut serve = Serve::start("127.0.0.1:0", "operator");
    for (line, reply) in [
        ("update", "cannot: no call is up"),
        ("call back", "cannot: no caller"),
        ("dance", "there is no command \"dance\""),
        ("help", "end the latest call"),
    ] {
        serve.type_line(line);
        serve.expect(reply);
    }
    let mut ue = ue(serve.address).spawn().unwrap();
    serve.expect("call 1: MSD in the INVITE");
    // The call is up only once its ACK has come.
    let is_taken = |serve: &mut Serve| {
        serve.type_line("update");
        let mut lines = std::iter::repeat_with(|| serve.expect(""));
        lines.find(|line| line.contains("asking") || line.contains("cannot")).unwrap()
            == "call 1: asking for a fresh MSD"
    };
    while !is_taken(&mut serve) {
        assert!(ue.try_wait().unwrap().is_none());
    }
    serve.expect("call 1: MSD in the INFO");
    serve.type_line("inband");
    // The transfer itself is the demo's to show, where both ends share one clock.
    serve.expect("call 1: in-band START");
    serve.type_line("Hang up");
    serve.type_line("call back");
    serve.expect("call 1: hanging up");
    serve.expect("call 2: calling");
    assert!(ue.wait().unwrap().success());
}

#[test]
fn a_closed_input_changes_nothing() {
    let mut serve = Serve::start("127.0.0.1:0", "msd-update");
    serve.close_input();
    assert!(ue(serve.address).status().unwrap().success());
    serve.expect("call 1: released by the PSAP");
}
