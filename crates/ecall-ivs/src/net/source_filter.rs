//! A BPF filter with which the kernel drops datagrams from any host but the P-CSCFs. Without it, a
//! flood would fill the socket's buffer and leave no room for the P-CSCF's messages.

use std::io;
use std::net::IpAddr;

use nix::libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, SKF_NET_OFF};
use socket2::{SockFilter, SockRef};
use tokio::net::UdpSocket;

/// Lets `socket` receive only from `hosts`. It replaces any earlier filter.
pub(super) fn allow_only(socket: &UdpSocket, hosts: &[IpAddr]) -> io::Result<()> {
    let is_ipv4 = socket.local_addr()?.ip().to_canonical().is_ipv4();
    let step = |code: u32, skip_unless: usize, operand| {
        SockFilter::new(code as u16, 0, skip_unless as u8, operand)
    };
    let mut program = Vec::new();
    for host in hosts.iter().map(IpAddr::to_canonical).filter(|host| host.is_ipv4() == is_ipv4) {
        // Where the IP header has its source address (RFC 791 3.1, RFC 8200 3).
        let (start, octets) = match host {
            IpAddr::V4(host) => (12, host.octets().to_vec()),
            IpAddr::V6(host) => (8, host.octets().to_vec()),
        };
        let words = octets.as_chunks().0;
        for (index, word) in words.iter().enumerate() {
            let offset = SKF_NET_OFF.cast_unsigned() + start + 4 * index as u32;
            let rest_of_this_host = 2 * (words.len() - index) - 1;
            program.push(step(BPF_LD | BPF_W | BPF_ABS, 0, offset));
            program.push(step(
                BPF_JMP | BPF_JEQ | BPF_K,
                rest_of_this_host,
                u32::from_be_bytes(*word),
            ));
        }
        // The result is the number of bytes to keep.
        program.push(step(BPF_RET | BPF_K, 0, u32::MAX));
    }
    program.push(step(BPF_RET | BPF_K, 0, 0));
    SockRef::from(socket).attach_filter(&program)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn only_the_hosts_last_named_are_heard() {
        let others = ["127.0.0.2", "::2", "1::1", "0:0:1::1"].map(|host| host.parse().unwrap());
        for host in ["127.0.0.1", "::1"].map(|host| host.parse::<IpAddr>().unwrap()) {
            let socket = UdpSocket::bind((host, 0)).await.unwrap();
            let peer = std::net::UdpSocket::bind((host, 0)).unwrap();
            peer.connect(socket.local_addr().unwrap()).unwrap();
            allow_only(&socket, &others).unwrap();
            peer.send(b"dropped").unwrap();
            // The kernel counts what a filter drops, in the last column.
            let table = if host.is_ipv4() { "/proc/net/udp" } else { "/proc/net/udp6" };
            let inode = nix::sys::stat::fstat(&socket).unwrap().st_ino.to_string();
            let has_dropped = |line: &str| {
                let columns: Vec<_> = line.split_whitespace().collect();
                columns[9] == inode && columns.last() == Some(&"1")
            };
            let heard = async {
                while !std::fs::read_to_string(table).unwrap().lines().any(has_dropped) {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
                allow_only(&socket, &[&others[..], &[host]].concat()).unwrap();
                peer.send(b"heard").unwrap();
                socket.recv(&mut [0; 16]).await.unwrap()
            };
            assert_eq!(tokio::time::timeout(Duration::from_secs(60), heard).await, Ok(5));
        }
    }
}
