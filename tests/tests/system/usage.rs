//! Wrong arguments and configurations: exit status 2, a message that helps, and no call.

use std::fs;
use std::io::ErrorKind;
use std::net::UdpSocket;

use ecall_tests::{Process, ivs};

use crate::call::CONFIG;

#[test]
fn a_wrong_argument_or_configuration_is_named_and_nothing_is_sent() {
    let directory = tempfile::tempdir().unwrap();
    let pcscf = UdpSocket::bind("127.0.0.1:0").unwrap();
    let good = format!(
        "{CONFIG}[ims]\nsecurity = 'giba'\ntransport = 'udp'\npcscf = '{}'",
        pcscf.local_addr().unwrap()
    );
    for (name, text) in [
        ("good.toml", good.clone()),
        ("vin.toml", good.replace("ECALL", "ECOLL")),
        ("typo.toml", good.replace("transport", "transprt")),
        ("syntax.toml", good.replace("[sim]", "[sim")),
    ] {
        fs::write(directory.path().join(name), text).unwrap();
    }
    for (arguments, words) in [
        ("--automatic", &["--config"][..]),
        ("--config good.toml", &["--automatic"]),
        ("--config good.toml --automatic --manual", &["--manual"]),
        ("--config absent.toml --automatic", &["absent.toml"]),
        ("--config vin.toml --automatic", &["vin.toml:3", "vehicle.vin", "letter O"]),
        ("--config typo.toml --automatic", &["typo.toml", "ims.transprt", "ims.transport"]),
        ("--config syntax.toml --automatic", &["syntax.toml:"]),
        ("--config good.toml --automatic --set ims.dialect=latin", &["ims.dialect", "rfc8147"]),
        ("--config good.toml --automatic --set nonsense", &["nonsense"]),
        ("--config good.toml --automatic --pcap absent/call.pcap", &["absent/call.pcap"]),
    ] {
        let mut command = ivs();
        command.current_dir(directory.path()).arg("call").args(arguments.split(' '));
        let mut agent = Process::spawn(&mut command);
        assert_eq!((agent.wait(), agent.stdout().as_str()), (Some(2), ""), "{arguments}");
        assert!(words.iter().all(|word| agent.stderr().contains(word)), "{arguments}");
    }
    pcscf.set_nonblocking(true).unwrap();
    assert_eq!(pcscf.recv(&mut [0; 1]).unwrap_err().kind(), ErrorKind::WouldBlock);
}
