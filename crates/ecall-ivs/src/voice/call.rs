//! One stream: its sockets, and the 20 ms tick that moves audio between them and the devices.

use std::net::UdpSocket as StdUdpSocket;
use std::time::{Duration, Instant};

use ecall_core::{VoiceCommand, VoiceEvent};
use ecall_media::{Port, Session};
use ecall_sip::sdp::Stream;
use socket2::SockRef;
use tokio::net::UdpSocket;
use tokio::time::Interval;

use super::inband::{InbandModem, Settings};
use crate::audio::Devices;

const FRAME: Duration = Duration::from_millis(20);
/// After a stall of up to this long, the missed frames are still sent, so that the in-band signal
/// has no gap.
const CATCH_UP: Duration = Duration::from_millis(500);
/// The receive buffer. It exceeds `Session`'s limit, so a truncated packet is refused as too long.
const MAX_PACKET_LEN: usize = 8192;
/// The most packets of an earlier call that are thrown away at the start.
const MAX_STALE: usize = 1024;
/// How long the peer may send neither RTP nor RTCP before the core is told.
const SILENCE: Duration = Duration::from_secs(20);

pub(super) struct Call {
    session: Session,
    rtp: UdpSocket,
    rtcp: UdpSocket,
    ticker: Interval,
    modem: InbandModem,
    uplink: Vec<i16>,
    packet: Vec<u8>,
    /// When the stream last changed, or its silence was last reported.
    quiet_from: Instant,
}

impl Call {
    pub(super) fn new(
        stream: Stream,
        sockets: [StdUdpSocket; 2],
        settings: &Settings,
    ) -> Option<Self> {
        let [rtp, rtcp] = sockets.map(|socket| {
            socket.set_nonblocking(true).ok()?;
            (0..MAX_STALE).find(|_| socket.recv(&mut [0]).is_err());
            UdpSocket::from_std(socket).ok()
        });
        tracing::debug!(codec = stream.send_format.codec.name(), peer = %stream.remote, "voice path up");
        Some(Self {
            session: Session::new(&stream, crate::seed::fresh()),
            rtp: rtp?,
            rtcp: rtcp?,
            ticker: tokio::time::interval(FRAME),
            modem: InbandModem::new(settings),
            uplink: Vec::new(),
            packet: vec![0; MAX_PACKET_LEN],
            quiet_from: Instant::now(),
        })
    }

    pub(super) fn handle_command(&mut self, command: VoiceCommand, report: impl Fn(VoiceEvent)) {
        match command {
            VoiceCommand::Carry(stream) => {
                self.session.update(&stream);
                self.quiet_from = Instant::now();
            }
            VoiceCommand::Load(identifier, msd) => self.modem.load(identifier, &msd),
            VoiceCommand::Push => self.modem.push(report),
            _ => {}
        }
    }

    /// Waits for a tick or a packet, and deals with it. Cancel-safe.
    pub(super) async fn step(&mut self, devices: &mut Devices, report: impl Fn(VoiceEvent) + Copy) {
        tokio::select! {
            biased;
            due = self.ticker.tick() => {
                if due.elapsed() > CATCH_UP {
                    self.ticker.reset();
                }
                // What arrived in a stall goes into the buffer before its frame is played.
                self.receive();
                self.process_frame(devices, report);
                // Yield after each frame, so that the sockets are polled while we catch up.
                tokio::task::yield_now().await;
            }
            _ = self.rtp.readable() => self.receive(),
            _ = self.rtcp.readable() => self.receive(),
        }
        // `readable` never yields while packets wait, so without this a flood would starve other
        // tasks.
        tokio::task::coop::consume_budget().await;
    }

    fn receive(&mut self) {
        for (port, socket) in [(Port::Rtp, &self.rtp), (Port::Rtcp, &self.rtcp)] {
            for _ in 0..8 {
                let Ok((length, from)) = socket.try_recv_from(&mut self.packet) else { break };
                self.session.receive(Instant::now(), port, from, &self.packet[..length]);
            }
        }
    }

    fn process_frame(&mut self, devices: &mut Devices, report: impl Fn(VoiceEvent) + Copy) {
        let (now, rate) = (Instant::now(), self.session.sample_rate());
        let downlink = self.session.play();
        self.uplink.resize(downlink.len(), 0);
        devices.capture(rate, &mut self.uplink);
        let muted = self.modem.process(rate, downlink, &mut self.uplink, report);
        devices.play(rate, if muted { &[0; 320][..downlink.len()] } else { downlink });
        self.session.set_transparent(muted);
        self.session.send(now, &self.uplink);
        self.flush();
        if self
            .session
            .last_heard()
            .is_some_and(|heard| now - heard.max(self.quiet_from) >= SILENCE)
        {
            self.quiet_from = now;
            report(VoiceEvent::Silence);
        }
    }

    /// Sends the session's packets. One that the socket refuses counts as lost on the network.
    fn flush(&mut self) {
        while let Some((port, to, bytes)) = self.session.poll_transmit() {
            let socket = if port == Port::Rtp { &self.rtp } else { &self.rtcp };
            let _ = SockRef::from(socket).send_to(&bytes, &to.into());
        }
    }

    pub(super) fn close(mut self) {
        self.session.close(Instant::now());
        self.flush();
        tracing::debug!(statistics = ?self.session.statistics(), "voice path down");
    }
}
