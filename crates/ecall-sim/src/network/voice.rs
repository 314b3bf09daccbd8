//! The PSAP's end of one call's audio: RTP, with the in-band modem of TS 26.267 on it.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_inband::{Psap, PsapEvent};
use ecall_media::{Port, Resampler, Session};
use ecall_msd::Msd;
use ecall_sip::sdp::Stream;

use super::event::{Event, Signal};
use super::limits::enqueue;
use super::link::Link;

const FRAME: Duration = Duration::from_millis(20);
/// Frames missed in a stall are made up, so that the modem's signal stays whole, up to this much.
const CATCH_UP: Duration = Duration::from_millis(500);
const MODEM_RATE: u32 = 8000;

/// Apart from its modem the PSAP is silent.
pub(super) struct Voice {
    call: u64,
    session: Session,
    /// The UE's RTP and RTCP addresses.
    peer: [SocketAddr; 2],
    modem: Box<Psap>,
    /// The codec's rate, with the converters from it and to it.
    converters: Option<(u32, Resampler, Resampler)>,
    due: Instant,
}

impl Voice {
    pub(super) fn new(now: Instant, call: u64, stream: &Stream, link: &mut Link) -> Self {
        let seed = std::array::from_fn(|_| link.random.number() as u8);
        let mut session = Session::new(stream, seed);
        session.set_transparent(true);
        let peer = [stream.remote, stream.remote_rtcp];
        Self { call, session, peer, modem: Box::new(Psap::new()), converters: None, due: now }
    }

    pub(super) fn update(&mut self, stream: &Stream) {
        self.session.update(stream);
        self.peer = [stream.remote, stream.remote_rtcp];
    }

    /// Every call shares the network's two ports, so each takes only its own UE's packets.
    pub(super) fn receive(&mut self, now: Instant, port: Port, from: SocketAddr, bytes: &[u8]) {
        if self.peer.contains(&from) {
            self.session.receive(now, port, from, bytes);
        }
    }

    /// Asks for the MSD, unless a transfer is under way.
    pub(super) fn pull(&mut self, link: &mut Link) {
        if !self.is_transferring() {
            self.modem.pull();
            self.report(Signal::Start, link);
        }
    }

    pub(super) fn is_transferring(&self) -> bool {
        self.modem.is_active()
    }

    pub(super) fn poll_timeout(&self) -> Instant {
        self.due
    }

    /// Moves one frame each way, if one is due.
    pub(super) fn handle_timeout(&mut self, now: Instant, link: &mut Link) {
        let Some(delay) = now.checked_duration_since(self.due) else { return };
        self.due = if delay > CATCH_UP { now } else { self.due } + FRAME;

        let rate = self.session.sample_rate();
        self.converters.take_if(|(old, ..)| *old != rate);
        let (_, from_codec, to_codec) = self.converters.get_or_insert_with(|| {
            (rate, Resampler::new(rate, MODEM_RATE), Resampler::new(MODEM_RATE, rate))
        });
        let (mut uplink, mut signal, mut downlink) = (Vec::new(), [0; 160], Vec::new());
        from_codec.process(self.session.play(), &mut uplink);
        let Some(uplink) = uplink.first_chunk() else { return };
        let event = self.modem.process(&link.tables, uplink, &mut signal);
        to_codec.process(&signal, &mut downlink);
        self.session.send(now, &downlink);
        while let Some(packet) = self.session.poll_transmit() {
            enqueue(&mut link.packets, packet);
        }
        if let Some(event) = event {
            self.on_event(event, link);
        }
    }

    fn on_event(&self, event: PsapEvent, link: &mut Link) {
        match event {
            PsapEvent::PushHeard => {
                self.report(Signal::Send, link);
                self.report(Signal::Start, link);
            }
            PsapEvent::Msd(bytes) => {
                let msd = Msd::decode(&bytes).map_err(|error| error.to_string());
                link.report(Event::InbandMsd { call: self.call, msd });
                self.report(Signal::Ack, link);
            }
            PsapEvent::Failed => link.report(Event::InbandFailed { call: self.call }),
            _ => {}
        }
    }

    fn report(&self, signal: Signal, link: &mut Link) {
        link.report(Event::Inband { call: self.call, signal });
    }
}
