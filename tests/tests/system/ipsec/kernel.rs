//! `ecall-xfrm` against a far end that `ip xfrm` sets up.

use std::collections::BTreeSet;
use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::time::Duration;

use ecall_aka::{Associations, End, Keys, Suite};
use ecall_sim::capture::{Reader, Secrets};
use ecall_tests::{DEADLINE, wait_until};
use ecall_xfrm::{Error, Xfrm};
use socket2::{Domain, Socket, Type};

use super::far_end;
use super::link::{Family, Link, ip, kernel_entries};
use super::tap::{Frame, Tap};

super::in_guest!(
    each_suite_carries_udp_and_tcp_on_all_four_associations,
    plain_traffic_at_a_guarded_port_is_dropped,
    a_repeated_sequence_number_is_dropped,
    two_sets_share_their_ports,
    a_failed_install_leaves_nothing,
    the_entries_of_the_living_and_of_other_software_stay,
    both_ends_share_a_host,
);

/// The vehicle's view of a set. Each `number` has its own ports, SPIs and keys.
fn set(family: Family, suite: Suite, number: u8) -> Associations {
    let end = |address, base: u16| {
        let port = base + 2 * u16::from(number);
        let spi = 0x8000_0000 + u32::from(port);
        End { address, port_c: port, port_s: port + 1, spi_c: spi, spi_s: spi + 1 }
    };
    let key = |first: u8| (first..first + 16).map(|byte| byte * 2 + number).collect::<Vec<_>>();
    let keys = Keys::new(&[0; 8], &key(1), &key(40)).unwrap();
    let (local, remote) = (end(family.vehicle(), 5100), end(family.network(), 6100));
    Associations { local, remote, suite, keys }
}

fn any_set(number: u8) -> Associations {
    set(Family::V4, Suite::ALL[0], number)
}

fn far_end_of(set: &Associations) -> String {
    let (ck, ik) = (hex::encode(set.keys.ck()), hex::encode(set.keys.ik()));
    let algorithms = far_end::algorithms(set.suite.alg(), set.suite.ealg(), &ck, &ik);
    far_end::associations(&set.local, &set.remote, &algorithms)
}

fn client(end: &End) -> SocketAddr {
    (end.address, end.port_c).into()
}

fn server(end: &End) -> SocketAddr {
    (end.address, end.port_s).into()
}

fn udp(address: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(address).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket
}

fn send(from: &UdpSocket, to: &UdpSocket, text: &str) {
    from.send_to(text.as_bytes(), to.local_addr().unwrap()).unwrap();
}

/// Also proves that `to` took nothing that was sent before.
fn passes(from: &UdpSocket, to: &UdpSocket, text: &str) {
    send(from, to, text);
    let mut buffer = [0; 64];
    let length = to.recv(&mut buffer).unwrap();
    assert_eq!(str::from_utf8(&buffer[..length]), Ok(text));
}

fn tcp(address: SocketAddr) -> Socket {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None).unwrap();
    socket.bind(&address.into()).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket
}

/// Sends more than one segment each way, and ends with a reset.
fn converse(mut client: Socket, listener: &TcpListener) {
    client.connect_timeout(&listener.local_addr().unwrap().into(), DEADLINE).unwrap();
    let (mut server, _) = listener.accept().unwrap();
    server.set_read_timeout(Some(DEADLINE)).unwrap();
    let (sent, mut received) = ([7; 4000], [0; 4000]);
    client.write_all(&sent).unwrap();
    server.read_exact(&mut received).unwrap();
    server.write_all(&received).unwrap();
    received.fill(0);
    client.read_exact(&mut received).unwrap();
    assert_eq!(received, sent);
    client.set_linger(Some(Duration::ZERO)).unwrap();
}

/// The SPIs on the wire, where nothing may be plain.
fn spis(tap: &mut Tap) -> BTreeSet<u32> {
    let spi = |frame| match frame {
        Frame::Esp { spi } => spi,
        Frame::Plain(text) => panic!("in the clear: {text:?}"),
    };
    tap.frames().into_iter().map(spi).collect()
}

/// The capture reader opens all of the kernel's ESP with the keys, and only null encryption without.
fn check_capture_reader(pcap: &[u8], set: &Associations) {
    let sealed = |keys: &Keys| {
        let mut reader = Reader::new(pcap, Some(Secrets::Session(keys.clone())));
        reader.by_ref().for_each(drop);
        reader.coverage().sealed
    };
    assert_eq!(sealed(&set.keys), 0, "{:?}", set.suite);
    let wrong = Keys::new(&[0; 8], &[1; 16], &[2; 16]).unwrap();
    assert_eq!(sealed(&wrong) == 0, set.suite.ealg() == "null", "{:?}", set.suite);
}

/// A counter of /proc/net/xfrm_stat.
fn dropped(cause: &str) -> u32 {
    let table = fs::read_to_string("/proc/thread-self/net/xfrm_stat").unwrap();
    table.lines().find_map(|line| line.strip_prefix(cause)?.trim().parse().ok()).unwrap()
}

fn each_suite_carries_udp_and_tcp_on_all_four_associations() {
    let (link, mut xfrm, mut tap) = (Link::new(), Xfrm::open().unwrap(), Tap::open());
    assert_eq!(xfrm.suites(), Suite::ALL);
    assert_eq!(kernel_entries(), "", "the probe left something");
    let of = |family| Suite::ALL.iter().map(move |&suite| (family, suite));
    let cases = of(Family::V4).chain(of(Family::V6)).zip(0..);
    let sets: Vec<_> = cases.map(|((family, suite), number)| set(family, suite, number)).collect();
    link.in_network(|| ip(&sets.iter().map(far_end_of).collect::<String>()));

    for set @ Associations { local, remote, .. } in &sets {
        xfrm.guard(client(local)).unwrap();
        xfrm.guard(server(local)).unwrap();
        xfrm.install(set).unwrap();
        for (ours, theirs) in [(client(local), server(remote)), (server(local), client(remote))] {
            let (ours, theirs) = (udp(ours), link.in_network(|| udp(theirs)));
            passes(&ours, &theirs, "out");
            passes(&theirs, &ours, "in");
        }
        let listen = |end| TcpListener::bind(server(end)).unwrap();
        converse(tcp(client(local)), &link.in_network(|| listen(remote)));
        converse(link.in_network(|| tcp(client(remote))), &listen(local));
        let expected = [local.spi_c, local.spi_s, remote.spi_c, remote.spi_s];
        // The last segments of the set before may be on the wire too.
        assert!(spis(&mut tap).is_superset(&expected.into()), "{set:?}");
        check_capture_reader(&tap.pcap(|spi| expected.contains(&spi)), set);
    }
    drop(xfrm);
    assert_eq!(kernel_entries(), "");
}

fn plain_traffic_at_a_guarded_port_is_dropped() {
    for family in [Family::V4, Family::V6] {
        let (link, mut xfrm) = (Link::new(), Xfrm::open().unwrap());
        let set = set(family, Suite::ALL[0], 0);
        let (port, peer) = (server(&set.local), client(&set.remote));
        let (ours, theirs) = (udp(port), link.in_network(|| udp(peer)));
        let stranger = link.in_network(|| udp(server(&set.remote)));
        let is_dropped = |from, cause| {
            let before = dropped(cause);
            send(from, &ours, "plain");
            wait_until(cause, || dropped(cause) > before);
        };

        xfrm.guard(port).unwrap();
        is_dropped(&theirs, "XfrmInPolBlock");
        assert_eq!(ours.send_to(b"plain", peer).unwrap_err().kind(), ErrorKind::PermissionDenied);

        xfrm.install(&set).unwrap();
        is_dropped(&theirs, "XfrmInTmplMismatch");
        is_dropped(&stranger, "XfrmInPolBlock");

        xfrm.remove(&set);
        is_dropped(&theirs, "XfrmInPolBlock");
        let listener = TcpListener::bind(port).unwrap();
        let (caller, before) = (link.in_network(|| tcp(peer)), dropped("XfrmInPolBlock"));
        caller.connect_timeout(&port.into(), Duration::from_millis(1)).unwrap_err();
        wait_until("the SYN is dropped", || dropped("XfrmInPolBlock") > before);
        drop((caller, listener));

        xfrm.unguard(port);
        passes(&theirs, &ours, "open again");
        assert_eq!(kernel_entries(), "");
    }
}

fn a_repeated_sequence_number_is_dropped() {
    let (link, mut xfrm, set) = (Link::new(), Xfrm::open().unwrap(), any_set(0));
    let (ours, theirs) = (udp(server(&set.local)), link.in_network(|| udp(client(&set.remote))));
    xfrm.install(&set).unwrap();
    link.in_network(|| ip(&far_end_of(&set)));
    passes(&theirs, &ours, "number 1");

    // A far end that starts afresh counts from 1 again.
    link.in_network(|| ip(&format!("xfrm state flush\n{}", far_end_of(&set))));
    send(&theirs, &ours, "number 1 again");
    passes(&theirs, &ours, "number 2");
    assert_eq!(dropped("XfrmInStateSeqError"), 1);
}

fn two_sets_share_their_ports() {
    for old_goes_first in [true, false] {
        let (link, mut xfrm, mut tap) = (Link::new(), Xfrm::open().unwrap(), Tap::open());
        let (old, mut new) = (any_set(0), any_set(1));
        for (new, old) in [(&mut new.local, old.local), (&mut new.remote, old.remote)] {
            (new.port_c, new.port_s) = (old.port_c, old.port_s);
        }
        let ours = udp(server(&old.local));
        let theirs = link.in_network(|| udp(client(&old.remote)));
        let mut carries = |inbound: &Associations, outbound: &Associations| {
            passes(&theirs, &ours, "in");
            passes(&ours, &theirs, "out");
            assert_eq!(spis(&mut tap), [inbound.local.spi_s, outbound.remote.spi_c].into());
        };
        // The far end holds both sets throughout, and is told which to use in each direction.
        let far_end_uses = |sending: &Associations, receiving: &Associations| {
            let policies = |set, direction| {
                let commands = far_end_of(set);
                let lines = commands.lines().filter(|line| line.contains(direction));
                lines.map(|line| format!("{line}\n")).collect::<String>()
            };
            link.in_network(
                || ip(&(policies(sending, "dir out") + &policies(receiving, "dir in"))),
            );
        };
        link.in_network(|| ip(&(far_end_of(&new) + &far_end_of(&old))));
        xfrm.install(&old).unwrap();
        carries(&old, &old);

        xfrm.install(&new).unwrap();
        for inbound in [&old, &new] {
            far_end_uses(inbound, &new);
            carries(inbound, &new);
        }

        let (gone, kept) = if old_goes_first { (&old, &new) } else { (&new, &old) };
        xfrm.remove(gone);
        far_end_uses(gone, kept);
        send(&theirs, &ours, "over the set that is gone");
        wait_until("it is dropped", || dropped("XfrmInNoStates") == 1);
        far_end_uses(kept, kept);
        passes(&theirs, &ours, "in");
        passes(&ours, &theirs, "out");

        xfrm.remove(kept);
        assert_eq!(kernel_entries(), "");
    }
}

fn a_failed_install_leaves_nothing() {
    let (_link, mut xfrm, set) = (Link::new(), Xfrm::open().unwrap(), any_set(0));
    let (local, remote) = (set.local, set.remote);
    let ends = format!("src {} dst {}", local.address, remote.address);
    let cipher = "enc ecb(cipher_null) \"\"";
    let ports = format!("sport {} dport {}", local.port_s, remote.port_c);
    for (obstacle, complaint) in [
        (format!("xfrm state add {ends} proto esp spi {} {cipher}", remote.spi_c), "is in use"),
        (format!("xfrm policy add {ends} proto tcp {ports} dir out"), "cannot set the policy"),
    ] {
        ip(&obstacle);
        let before = kernel_entries();
        let error = xfrm.install(&set).unwrap_err().to_string();
        assert!(error.contains(complaint), "{error}");
        assert_eq!(kernel_entries(), before);
        ip("xfrm state flush\nxfrm policy flush");
    }
    for remote in [
        End { spi_c: 0, ..remote },
        End { port_s: 0, ..remote },
        End { address: Family::V6.network(), ..remote },
    ] {
        let outcome = xfrm.install(&Associations { remote, ..set.clone() });
        assert!(matches!(outcome, Err(Error::Invalid(_))), "{outcome:?}");
    }
    assert_eq!(kernel_entries(), "");
    xfrm.install(&set).unwrap();
}

fn the_entries_of_the_living_and_of_other_software_stay() {
    let _link = Link::new();
    ip(&far_end_of(&any_set(0)));
    let foreign = kernel_entries();
    let mut living = Xfrm::open().unwrap();
    living.guard(server(&any_set(1).local)).unwrap();
    living.install(&any_set(1)).unwrap();
    let both = kernel_entries();
    assert_ne!(both, foreign);

    let mut newcomer = Xfrm::open().unwrap();
    newcomer.install(&any_set(2)).unwrap();
    drop(newcomer);
    assert_eq!(kernel_entries(), both);
    drop(living);
    assert_eq!(kernel_entries(), foreign);
}

fn both_ends_share_a_host() {
    let (_link, mut tap) = (Link::new(), Tap::open());
    let [mut ue, mut pcscf] = [(); 2].map(|()| Xfrm::open().unwrap());
    let at = |address: IpAddr, number| {
        let mut set = any_set(number);
        (set.local.address, set.remote.address) = (address, address);
        set
    };
    let sets = [
        at("127.0.0.1".parse().unwrap(), 0),
        at(Family::V4.vehicle(), 1),
        at("::1".parse().unwrap(), 2),
    ];
    for setting in ["disable_xfrm", "disable_policy"] {
        for set in &sets[..2] {
            let error = ue.install(set).unwrap_err().to_string();
            assert!(error.contains(&format!("net.ipv4.conf.lo.{setting}")), "{error}");
        }
        fs::write(format!("/proc/sys/net/ipv4/conf/lo/{setting}"), "0").unwrap();
    }

    for set in sets {
        let mirror = Associations { local: set.remote, remote: set.local, ..set.clone() };
        pcscf.guard(server(&mirror.local)).unwrap();
        pcscf.install(&mirror).unwrap();
        let other_keys = Associations { keys: any_set(9).keys, ..set.clone() };
        assert!(matches!(ue.install(&other_keys), Err(Error::SpiInUse { .. })));
        ue.guard(client(&set.local)).unwrap();
        ue.install(&set).unwrap();

        let (ours, theirs) = (udp(client(&set.local)), udp(server(&set.remote)));
        passes(&ours, &theirs, "out");
        passes(&theirs, &ours, "in");
        assert_eq!(spis(&mut tap), [set.local.spi_c, set.remote.spi_s].into());
    }
    drop(ue);
    assert_eq!(ip("xfrm state list").matches("proto esp").count(), 12, "the P-CSCF's states");
    drop(pcscf);
    assert_eq!(kernel_entries(), "");
}
