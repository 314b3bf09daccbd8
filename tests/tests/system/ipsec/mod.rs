//! IMS security with real ESP (TS 33.203 7), in user-mode Linux, and on a host that has none.

mod calls;
mod conformance;
mod far_end;
mod kamailio;
mod kernel;
mod link;
mod pcscf;
mod tap;
mod unavailable;

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use crate::call::{CONFIG, K, OPC};

/// An automatic call with IPsec and a soft SIM, run in `directory`.
fn call_command(directory: &Path, pcscf: SocketAddr) -> Command {
    let config = format!("{CONFIG}k = '{K}'\nopc = '{OPC}'\n[ims]\npcscf = '{pcscf}'\n");
    fs::write(directory.join("ivs.toml"), config).unwrap();
    let mut command = ecall_tests::ivs();
    command.current_dir(directory).args(["call", "--automatic", "--config", "ivs.toml"]);
    command.args(["--set", "ims.security=ipsec"]);
    command
}

/// Makes a test that runs in user-mode Linux from each function.
macro_rules! in_guest {
    ($($name:ident),+ $(,)?) => {
        mod guest {$(
            #[test]
            fn $name() {
                ecall_tests::in_guest(concat!(module_path!(), "::", stringify!($name)), super::$name);
            }
        )+}
    };
}
use in_guest;
