//! The parameters of an EVS format, and their offer and answer (TS 26.445 A.3).

use std::fmt::Write;

/// The primary mode's bit rates as SDP writes them, each with the bytes of its largest frame.
const RATES: [(&str, u32); 12] = [
    ("5.9", 20),
    ("7.2", 18),
    ("8", 20),
    ("9.6", 24),
    ("13.2", 33),
    ("16.4", 41),
    ("24.4", 61),
    ("32", 80),
    ("48", 120),
    ("64", 160),
    ("96", 240),
    ("128", 320),
];
/// The audio bandwidths, each with the bit rates that it exists at.
const BANDWIDTHS: [(&str, Range); 4] =
    [("nb", Range(0, 6)), ("wb", Range(0, 11)), ("swb", Range(3, 11)), ("fb", Range(5, 11))];
/// The bytes of a frame in each AMR-WB IO mode.
const IO_BYTES: [u32; 9] = [17, 23, 32, 36, 40, 46, 50, 58, 60];

const ANY: EvsLimits = EvsLimits { rates: Range(0, 11), bandwidths: Range(0, 3) };
/// 5.9 to 24.4 kbit/s, narrowband to super-wideband, as in TS 26.114 table A.15.1.
const OFFERED: EvsLimits = EvsLimits { rates: Range(0, 6), bandwidths: Range(0, 2) };

/// The first and the last of some places in [`RATES`] or [`BANDWIDTHS`].
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
struct Range(u8, u8);

impl Range {
    /// Reads one of `names`, or two with a hyphen between them.
    fn parse<T>(text: &str, names: &[(&str, T)]) -> Option<Self> {
        let place = |word: &str| {
            let word = word.trim();
            let word = word.strip_suffix(".0").unwrap_or(word);
            Some(names.iter().position(|(name, _)| name.eq_ignore_ascii_case(word))? as u8)
        };
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(Self(place(first)?, place(last)?))
    }

    fn text<T>(self, names: &[(&str, T)]) -> String {
        let [first, last] = [self.0, self.1].map(|place| names[usize::from(place)].0);
        if first == last { first.into() } else { format!("{first}-{last}") }
    }

    fn contains(self, place: u8) -> bool {
        (self.0..=self.1).contains(&place)
    }

    /// What is in both, which may be nothing.
    fn and(self, other: Self) -> Self {
        Self(self.0.max(other.0), self.1.min(other.1))
    }
}

/// The bit rates and audio bandwidths that EVS's primary mode may use in one direction.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct EvsLimits {
    rates: Range,
    bandwidths: Range,
}

impl EvsLimits {
    /// Whether EVS has this bit rate at this bandwidth, and both were agreed. At least one pair is.
    ///
    /// `rate` counts from 0 for 5.9 kbit/s to 11 for 128 kbit/s, as in a mode request. `bandwidth`
    /// counts from 0 for narrowband to 3 for fullband.
    pub fn allows(&self, rate: u8, bandwidth: u8) -> bool {
        self.bandwidths.contains(bandwidth)
            && self.rates.and(BANDWIDTHS[usize::from(bandwidth)].1).contains(rate)
    }

    fn is_usable(&self) -> bool {
        (0..12).any(|rate| (0..4).any(|bandwidth| self.allows(rate, bandwidth)))
    }

    /// What both allow, or these limits unchanged if they have nothing in common with `other`.
    fn narrowed_to(self, other: Self) -> Self {
        let both = Self {
            rates: self.rates.and(other.rates),
            bandwidths: self.bandwidths.and(other.bandwidths),
        };
        if both.is_usable() { both } else { self }
    }
}

/// When an EVS packet carries a codec mode request: the `cmr` parameter.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum EvsRequests {
    /// `cmr=-1`: never in the primary mode.
    OnlyInIoMode,
    /// `cmr=0`, the default: when the sender has something to ask.
    WhenNeeded,
    /// `cmr=1`: always.
    InEveryPacket,
}

/// What was agreed for an EVS format, as seen from our side.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct EvsParameters {
    /// What we may send.
    pub send: EvsLimits,
    /// What the peer may send, and so what we may ask it for.
    pub receive: EvsLimits,
    /// `hf-only=1`: both sides use only the header-full format, with no padding.
    pub header_full_only: bool,
    /// `evs-mode-switch=1`: both sides start in the AMR-WB IO mode.
    pub starts_in_io_mode: bool,
    /// Whether we may use DTX. `dtx=0` or the peer's `dtx-recv=0` forbids it.
    pub dtx: bool,
    /// When a packet carries a mode request.
    pub requests: EvsRequests,
    /// The peer's `ch-aw-recv`. It forbids the channel-aware mode with -1, and asks us to start in
    /// that mode with an offset of 2, 3, 5 or 7 frames. The default is 0.
    pub channel_aware: i8,
    /// The peer's values of [`REPEATED`], where it gave them.
    repeated: [Option<i8>; 4],
    /// Whether the peer gave the bit rates, and the bandwidths, for each direction apart.
    by_direction: [bool; 2],
}

/// The parameters that an answer neither changes nor leaves out (TS 26.445 A.3.3.1).
const REPEATED: [&str; 4] = ["hf-only", "evs-mode-switch", "dtx", "cmr"];

impl EvsParameters {
    const DEFAULT: Self = Self {
        send: ANY,
        receive: ANY,
        header_full_only: false,
        starts_in_io_mode: false,
        dtx: true,
        requests: EvsRequests::WhenNeeded,
        channel_aware: 0,
        repeated: [None; 4],
        by_direction: [false; 2],
    };
    pub(super) const OFFER: Self = Self { send: OFFERED, receive: OFFERED, ..Self::DEFAULT };

    /// Reads the peer's parameters, whose names are in lower case. `None` if we cannot run them.
    pub(super) fn parse(parameters: &[(String, &str)]) -> Option<Self> {
        let mut evs = Self::DEFAULT;
        for (name, value) in parameters {
            let number = value.parse::<i8>().ok();
            match (name.as_str(), number) {
                ("br" | "br-send" | "br-recv" | "bw" | "bw-send" | "bw-recv", _) => {
                    evs.limit(name, value)?;
                }
                ("hf-only", Some(on @ 0..=1)) => evs.header_full_only = on == 1,
                ("evs-mode-switch", Some(on @ 0..=1)) => evs.starts_in_io_mode = on == 1,
                ("dtx" | "dtx-recv", Some(on @ 0..=1)) => evs.dtx &= on == 1,
                ("cmr", Some(-1)) => evs.requests = EvsRequests::OnlyInIoMode,
                ("cmr", Some(0)) => evs.requests = EvsRequests::WhenNeeded,
                ("cmr", Some(1)) => evs.requests = EvsRequests::InEveryPacket,
                ("ch-aw-recv", Some(offset @ (-1 | 0 | 2 | 3 | 5 | 7))) => {
                    evs.channel_aware = offset;
                }
                ("channels" | "ch-send" | "ch-recv", Some(1)) => {}
                // A value that is not defined, or more than one channel.
                ("hf-only" | "evs-mode-switch" | "dtx" | "dtx-recv" | "cmr" | "ch-aw-recv", _)
                | ("channels" | "ch-send" | "ch-recv", _) => return None,
                // `max-red` needs nothing: the jitter buffer takes a repeated frame at any time.
                _ => {}
            }
            if let Some(place) = REPEATED.iter().position(|repeated| repeated == name) {
                evs.repeated[place] = number;
            }
        }
        (evs.send.is_usable() && evs.receive.is_usable()).then_some(evs)
    }

    /// Applies `br`, `bw` or one of their forms for one direction. What the peer sends, we receive.
    fn limit(&mut self, name: &str, value: &str) -> Option<()> {
        let (kind, direction) = name.split_once('-').unwrap_or((name, ""));
        let limits = if kind == "br" {
            EvsLimits { rates: Range::parse(value, &RATES)?, ..ANY }
        } else {
            EvsLimits { bandwidths: Range::parse(value, &BANDWIDTHS)?, ..ANY }
        };
        self.by_direction[usize::from(kind == "bw")] |= !direction.is_empty();
        for (ours, not_for) in [(&mut self.send, "send"), (&mut self.receive, "recv")] {
            if direction != not_for {
                ours.rates = ours.rates.and(limits.rates);
                ours.bandwidths = ours.bandwidths.and(limits.bandwidths);
            }
        }
        Some(())
    }

    /// Our answer to these parameters. It leaves out the bit rates above those that we would offer,
    /// if others remain, so that the network need not reserve a bearer for them.
    pub(super) fn answer(self) -> Self {
        let narrow = |limits: EvsLimits| {
            let existing = BANDWIDTHS[usize::from(limits.bandwidths.0)].1;
            limits.narrowed_to(EvsLimits { rates: existing.and(OFFERED.rates), ..ANY })
        };
        Self { send: narrow(self.send), receive: narrow(self.receive), ..self }
    }

    /// These parameters of the peer's answer, kept within the limits of our offer. An answer that
    /// lies wholly outside them is wrong, but we can run it, and that is better than no speech.
    pub(super) fn within(self, offer: &Self) -> Self {
        Self {
            send: self.send.narrowed_to(offer.send),
            receive: self.receive.narrowed_to(offer.receive),
            ..self
        }
    }

    /// `b=AS` over IPv4: the largest frame that we may receive in either mode, in a header-full
    /// packet of 20 ms (TS 26.114 annex Q).
    pub(super) fn bandwidth(&self, mode_set: Option<u16>) -> u32 {
        let highest_io_mode = mode_set.and_then(u16::checked_ilog2).unwrap_or(8).min(8);
        let primary = RATES[usize::from(self.receive.rates.1)].1;
        // A request, an entry, and the headers of RTP, UDP and IP.
        let packet = primary.max(IO_BYTES[highest_io_mode as usize]) + 2 + 40;
        (packet * 8 * 50).div_ceil(1000)
    }

    /// The parameters for our description, each followed by a semicolon.
    pub(super) fn text(&self) -> String {
        let mut text = String::new();
        let rates = [self.send, self.receive].map(|limits| limits.rates.text(&RATES));
        let bands = [self.send, self.receive].map(|limits| limits.bandwidths.text(&BANDWIDTHS));
        let kinds = [("br", rates), ("bw", bands)].into_iter().zip(self.by_direction);
        for ((name, [send, receive]), by_direction) in kinds {
            let _ = if by_direction || send != receive {
                write!(text, "{name}-send={send};{name}-recv={receive};")
            } else {
                write!(text, "{name}={send};")
            };
        }
        for (name, value) in REPEATED.iter().zip(self.repeated) {
            if let Some(value) = value {
                let _ = write!(text, "{name}={value};");
            }
        }
        text
    }
}
