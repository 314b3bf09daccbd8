//! Opens a TCP connection, and does not wait the second that TCP takes to repeat a lost SYN.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use ecall_core::{Connect, Flow};
use socket2::SockRef;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::bind;

/// The most handshakes beside the first, or in its place.
const MAX_RETRIES: u32 = 3;
/// How often a handshake asks for ports that the one before it still holds.
const PORTS_POLL: Duration = Duration::from_millis(5);

/// Connects `flow`, with further handshakes if `plan` asks for them.
pub(super) async fn open(flow: Flow, plan: Option<Connect>) -> io::Result<TcpStream> {
    match plan {
        Some(Connect { retry_after: Some(wait), is_protected: true, .. }) => {
            one_after_another(flow, wait).await
        }
        Some(Connect { retry_after: Some(wait), .. }) => side_by_side(flow, wait).await,
        _ => handshake(flow.local, flow.remote).await,
    }
}

/// The further handshakes come from other ports. The first to succeed is kept, and the rest are
/// closed. The first to fail speaks for all, since they go to the same place.
async fn side_by_side(flow: Flow, wait: Duration) -> io::Result<TcpStream> {
    let mut any_port = flow.local;
    any_port.set_port(0);
    let mut handshakes = JoinSet::new();
    handshakes.spawn(handshake(flow.local, flow.remote));
    for retry in 1.. {
        let wait = if retry <= MAX_RETRIES { wait } else { Duration::MAX };
        if let Ok(Some(outcome)) = timeout(wait, handshakes.join_next()).await {
            return outcome?;
        }
        tracing::info!(peer = %flow.remote, retry, "racing a TCP handshake");
        // A rival that cannot even get a socket must not end the others.
        if let Ok(socket) = bind::tcp_socket(any_port) {
            handshakes.spawn(socket.connect(flow.remote));
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}

/// IPsec allows one pair of ports, so each handshake is dropped to make room for the next.
async fn one_after_another(flow: Flow, wait: Duration) -> io::Result<TcpStream> {
    let mut attempt = timeout(wait, handshake(flow.local, flow.remote)).await;
    for retry in 1..=MAX_RETRIES {
        if attempt.is_ok() {
            break;
        }
        tracing::info!(peer = %flow.remote, retry, "starting a TCP handshake again");
        let wait = if retry < MAX_RETRIES { wait } else { Duration::MAX };
        attempt = timeout(wait, handshake_once_ports_are_free(flow)).await;
    }
    attempt?
}

/// A dropped handshake lives on, with its ports, while a child process that was just forked has a
/// copy of its socket. The caller's time limit ends the wait.
async fn handshake_once_ports_are_free(flow: Flow) -> io::Result<TcpStream> {
    loop {
        match handshake(flow.local, flow.remote).await {
            Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
                sleep(PORTS_POLL).await
            }
            outcome => return outcome,
        }
    }
}

async fn handshake(local: SocketAddr, remote: SocketAddr) -> io::Result<TcpStream> {
    let socket = bind::tcp_socket(local)?;
    // If it succeeds just as it is dropped, it must not linger and hold the ports.
    SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
    socket.connect(remote).await
}

#[cfg(test)]
mod tests {
    use ecall_core::Transport;

    use super::*;

    #[tokio::test]
    async fn a_handshake_that_starts_again_keeps_its_port() {
        let any = SocketAddr::from(([127, 0, 0, 1], 0));
        let (_udp, ours) = bind::sip_pair(any).unwrap();
        // One connection fills this backlog, and the kernel then drops every SYN.
        let peer = bind::tcp_socket(any).unwrap().listen(0).unwrap();
        let (local, remote) = (ours.local_addr().unwrap(), peer.local_addr().unwrap());
        let _filler = TcpStream::connect(remote).await.unwrap();
        let (flow, wait) =
            (Flow { transport: Transport::Tcp, local, remote }, Duration::from_millis(20));
        let make_room = async {
            sleep(wait * 3 / 2).await;
            peer.accept().await.unwrap()
        };
        let (stream, _) = tokio::join!(one_after_another(flow, wait), make_room);
        assert_eq!(stream.unwrap().local_addr().unwrap(), local);
    }

    #[tokio::test]
    async fn a_handshake_waits_for_the_ports_that_the_last_one_still_holds() {
        let any = SocketAddr::from(([127, 0, 0, 1], 0));
        let [(_udp, ours), (_peer_udp, peer)] = [any; 2].map(|any| bind::sip_pair(any).unwrap());
        let (local, remote) = (ours.local_addr().unwrap(), peer.local_addr().unwrap());
        let last = handshake(local, remote).await.unwrap();
        let refusal = handshake(local, remote).await.unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::AddrNotAvailable);

        let flow = Flow { transport: Transport::Tcp, local, remote };
        let (stream, ()) = tokio::join!(biased; handshake_once_ports_are_free(flow), async {
            drop(last);
        });
        assert_eq!(stream.unwrap().local_addr().unwrap(), local);
    }
}
