//! Chooses the EVS mode that we send in, and the one that we ask the peer for.

use ecall_sip::sdp::{EvsParameters, EvsRequests, Format};

use super::mode::{Mode, RATE_9_6, RATE_24_4};
use super::payload::{self, NO_REQUEST};
use crate::codec::{Frame, Settings};

/// The AMR-WB IO modes of 8.85 and 23.85 kbit/s.
const IO_8_85: u8 = 1;
const IO_23_85: u8 = 8;
/// In EVS, a packet with no request leaves the last one standing. So when heavy loss has ended,
/// this many packets ask for the usual mode again.
const RECOVERY_PACKETS: u8 = 50;

pub(crate) struct Packer {
    agreed: EvsParameters,
    /// The AMR-WB IO modes that are allowed, in rising order.
    io_modes: Vec<u8>,
    current: Mode,
    wanted: Mode,
    odd_frame: bool,
    /// How many more packets are to ask for the usual mode.
    recovery: u8,
    /// Whether we send the AMR-WB IO mode alone, and ask for it in every packet.
    is_io_only: bool,
}

impl Packer {
    /// `None` for another codec.
    pub(crate) fn new(format: &Format) -> Option<Self> {
        let agreed = format.evs?;
        let is_in_set = |mode: &u8| format.mode_set.is_none_or(|set| set >> mode & 1 == 1);
        let io_modes: Vec<u8> = (0..=IO_23_85).filter(is_in_set).collect();
        let first = match io_modes.last() {
            Some(highest) if agreed.starts_in_io_mode => Mode::Io(*highest),
            _ => Mode::channel_aware(&agreed.send, agreed.channel_aware)
                .or(Mode::primary(&agreed.send, RATE_24_4))?,
        };
        Some(Self {
            agreed,
            io_modes,
            current: first,
            wanted: first,
            odd_frame: false,
            recovery: 0,
            is_io_only: false,
        })
    }

    /// Moves both directions to the AMR-WB IO mode for good, because the EVS codec has failed. Ours
    /// moves even if only the decoder has, since with `cmr=-1` no other mode may carry a request.
    pub(crate) fn keep_to_io_mode(&mut self) {
        if std::mem::replace(&mut self.is_io_only, true) {
            return;
        }
        tracing::error!("the EVS codec does not work; the call goes on in the AMR-WB IO mode");
        if let Some(highest) = self.io_modes.last()
            && !matches!(self.wanted, Mode::Io(_))
        {
            self.wanted = Mode::Io(*highest);
        }
    }

    /// Takes the peer's request. One for nothing, or for a mode that was not agreed, is ignored.
    pub(crate) fn obey(&mut self, request: u8) {
        let is_agreed = |mode: &Mode| match mode {
            Mode::Io(mode) => self.io_modes.contains(mode),
            _ if self.is_io_only => false,
            Mode::ChannelAware { .. } if self.agreed.channel_aware < 0 => false,
            primary => primary.is_within(&self.agreed.send),
        };
        self.wanted = Mode::requested(request).filter(is_agreed).unwrap_or(self.wanted);
    }

    /// How to encode the next frame.
    pub(crate) fn next_settings(&mut self, dtx: bool) -> Settings {
        self.current = match (self.current, self.wanted) {
            // An AMR-WB terminal may be behind a gateway. Stepping to a neighbour on every second
            // frame suits any mode-change-period and mode-change-neighbor (RFC 4867 8.1).
            (Mode::Io(_), Mode::Io(_)) if self.odd_frame => self.current,
            (Mode::Io(current), Mode::Io(wanted)) => {
                let mut modes = self.io_modes.iter().copied();
                let next = if wanted > current {
                    modes.find(|mode| *mode > current)
                } else {
                    modes.rfind(|mode| (wanted..current).contains(mode))
                };
                Mode::Io(next.unwrap_or(current))
            }
            (_, wanted) => wanted,
        };
        self.odd_frame = !self.odd_frame;
        self.current.settings(dtx && self.agreed.dtx)
    }

    /// A frame's payload. `lossy` asks the peer for a lower mode.
    pub(crate) fn pack(&mut self, frame: &Frame, lossy: bool) -> Vec<u8> {
        let is_asking = lossy || self.recovery > 0 || self.is_io_only;
        self.recovery = if lossy { RECOVERY_PACKETS } else { self.recovery.saturating_sub(1) };
        let request = is_asking.then(|| self.mode_for_peer(lossy)).flatten().map(Mode::request);
        let request = match self.agreed.requests {
            EvsRequests::OnlyInIoMode if !matches!(self.current, Mode::Io(_)) => None,
            EvsRequests::InEveryPacket => request.or(Some(NO_REQUEST)),
            _ => request,
        };
        payload::pack(frame, request, self.agreed.header_full_only)
    }

    /// What to ask for on a lossy path, or on a good one. A peer that has us in the AMR-WB IO mode
    /// may have no other, so it is asked for that mode too.
    fn mode_for_peer(&self, lossy: bool) -> Option<Mode> {
        if !matches!(self.current, Mode::Io(_)) {
            return Mode::primary(&self.agreed.receive, if lossy { RATE_9_6 } else { RATE_24_4 });
        }
        let ceiling = if lossy { IO_8_85 } else { IO_23_85 };
        let mode = self.io_modes.iter().rfind(|mode| **mode <= ceiling).or(self.io_modes.first());
        mode.copied().map(Mode::Io)
    }
}
