//! Audio codecs and their RTP payload formats.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::evs::EvsParameters;

/// A speech codec.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Codec {
    /// AMR wideband.
    AmrWb,
    /// AMR narrowband.
    Amr,
    /// G.711 A-law.
    Pcma,
    /// G.711 µ-law.
    Pcmu,
    /// Enhanced voice services. It is not built in: name it only if you supply the codec.
    Evs,
}

impl Codec {
    /// Every codec that is built in, best first. [`Codec::Evs`] is not among them.
    pub const ALL: &[Self] = &[Self::AmrWb, Self::Amr, Self::Pcma, Self::Pcmu];

    /// The encoding name in `a=rtpmap`.
    pub fn name(self) -> &'static str {
        match self {
            Self::AmrWb => "AMR-WB",
            Self::Amr => "AMR",
            Self::Pcma => "PCMA",
            Self::Pcmu => "PCMU",
            Self::Evs => "EVS",
        }
    }

    /// Samples a second, which is also the RTP clock rate. EVS keeps that clock at every bandwidth.
    pub fn sample_rate(self) -> u32 {
        if matches!(self, Self::AmrWb | Self::Evs) { 16_000 } else { 8_000 }
    }

    /// How many modes `mode-set` can name; none for G.711.
    fn mode_count(self) -> u8 {
        match self {
            Self::AmrWb | Self::Evs => 9,
            Self::Amr => 8,
            Self::Pcma | Self::Pcmu => 0,
        }
    }
}

/// A codec under one payload type.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Format {
    /// The RTP payload type.
    pub payload_type: u8,
    /// The codec.
    pub codec: Codec,
    /// AMR: octet-aligned packing in place of the bandwidth-efficient one.
    pub octet_aligned: bool,
    /// AMR, and EVS's AMR-WB IO mode: the modes allowed, bit `n` for mode `n`. `None` allows all.
    pub mode_set: Option<u16>,
    /// EVS: its other parameters. `None` for any other codec.
    pub evs: Option<EvsParameters>,
}

/// `telephone-event`, which carries DTMF, under one payload type (RFC 4733).
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) struct Events {
    pub(super) payload_type: u8,
    pub(super) clock_rate: u32,
}

impl Events {
    /// Reads a payload type's `rtpmap`. `None` if it is for something else.
    pub(super) fn parse(payload_type: u8, rtpmap: &str) -> Option<Self> {
        let mut words = rtpmap.split('/');
        words.next().filter(|name| name.eq_ignore_ascii_case("telephone-event"))?;
        Some(Self { payload_type, clock_rate: words.next()?.parse().ok()? })
    }

    pub(super) fn attributes(&self) -> String {
        let Self { payload_type: number, clock_rate } = self;
        format!("a=rtpmap:{number} telephone-event/{clock_rate}\r\na=fmtp:{number} 0-15\r\n")
    }
}

/// Each AMR codec in both packings, the bandwidth-efficient one first (TS 26.114 6.2.2.2).
pub(super) fn offered(codecs: &[Codec]) -> Vec<Format> {
    let formats = codecs.iter().flat_map(|&codec| {
        let (plain, aligned) = match codec {
            Codec::AmrWb => (96, Some(97)),
            Codec::Amr => (98, Some(99)),
            Codec::Pcma => (8, None),
            Codec::Pcmu => (0, None),
            Codec::Evs => (102, None),
        };
        let aligned =
            aligned.map(|number| Format { octet_aligned: true, ..Format::new(number, codec) });
        [Some(Format::new(plain, codec)), aligned]
    });
    formats.flatten().collect()
}

impl Format {
    /// The codec as we offer it.
    pub(super) fn new(payload_type: u8, codec: Codec) -> Self {
        let evs = (codec == Codec::Evs).then_some(EvsParameters::OFFER);
        Self { payload_type, codec, octet_aligned: false, mode_set: None, evs }
    }

    /// Reads a payload type's `rtpmap` and `fmtp`. `None` if we cannot run it.
    pub(super) fn parse(
        payload_type: u8,
        rtpmap: Option<&str>,
        fmtp: Option<&str>,
    ) -> Option<Self> {
        let codec = match (rtpmap, payload_type) {
            (None, 0) => Codec::Pcmu,
            (None, 8) => Codec::Pcma,
            (rtpmap, _) => {
                let (name, rate) = rtpmap?.split_once('/')?;
                let rate: u32 = rate.strip_suffix("/1").unwrap_or(rate).parse().ok()?;
                let named = |codec: &&Codec| codec.name().eq_ignore_ascii_case(name);
                let mut known = Codec::ALL.iter().chain(&[Codec::Evs]);
                *known.find(named).filter(|codec| codec.sample_rate() == rate)?
            }
        };
        let mut format = Self::new(payload_type, codec);
        let parameters = parameters(fmtp.filter(|_| codec.mode_count() > 0).unwrap_or_default());
        if codec == Codec::Evs {
            format.evs = Some(EvsParameters::parse(&parameters)?);
        }
        for (name, value) in parameters {
            match (name.as_str(), value) {
                ("mode-set", modes) => format.mode_set = Some(mode_set(modes, codec)?),
                _ if codec == Codec::Evs => {}
                ("octet-align", value) => format.octet_aligned = value == "1",
                ("crc" | "robust-sorting", "1") | ("interleaving", _) => return None,
                _ => {}
            }
        }
        Some(format)
    }

    /// This format of the peer's offer, as we answer it.
    pub(super) fn answer(self) -> Self {
        Self { evs: self.evs.map(EvsParameters::answer), ..self }
    }

    /// This format of the peer's answer, kept within what we offered.
    pub(super) fn within(self, offered: &[Self]) -> Self {
        match (self.evs, offered.iter().find_map(|ours| ours.evs)) {
            (Some(theirs), Some(ours)) => Self { evs: Some(theirs.within(&ours)), ..self },
            _ => self,
        }
    }

    /// `b=AS` in kbit/s at the highest rate, with the headers of 20 ms packets.
    pub(super) fn bandwidth(&self, ip: IpAddr) -> u32 {
        let over_ipv4 = match (self.evs, self.codec) {
            (Some(evs), _) => evs.bandwidth(self.mode_set),
            (None, Codec::AmrWb) => 41,
            (None, Codec::Amr) => 30,
            (None, _) => 80,
        };
        over_ipv4 + if ip.is_ipv6() { 8 } else { 0 }
    }

    /// Whether both put the same bits on the wire.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        (self.codec, self.octet_aligned) == (other.codec, other.octet_aligned)
    }

    pub(super) fn attributes(&self) -> String {
        let (number, name, rate) = (self.payload_type, self.codec.name(), self.codec.sample_rate());
        if self.codec.mode_count() == 0 {
            return format!("a=rtpmap:{number} {name}/{rate}\r\n");
        }
        let modes = self.mode_set.map_or(String::new(), |set| {
            let modes: Vec<String> =
                (0..16).filter(|n| set >> n & 1 == 1).map(|n| n.to_string()).collect();
            format!("mode-set={};", modes.join(","))
        });
        if let Some(evs) = &self.evs {
            let parameters = evs.text();
            return format!(
                "a=rtpmap:{number} {name}/{rate}\r\na=fmtp:{number} {parameters}{modes}max-red=0\r\n"
            );
        }
        let packing = if self.octet_aligned { ";octet-align=1" } else { "" };
        format!(
            "a=rtpmap:{number} {name}/{rate}/1\r\n\
             a=fmtp:{number} {modes}mode-change-capability=2;max-red=0{packing}\r\n"
        )
    }
}

/// The names, in lower case, and the values in an `fmtp`. A name that stands alone has the value 1.
fn parameters(fmtp: &str) -> Vec<(String, &str)> {
    let pairs = fmtp.split(';').map(|text| text.split_once('=').unwrap_or((text, "1")));
    pairs.map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim())).collect()
}

fn mode_set(modes: &str, codec: Codec) -> Option<u16> {
    modes.split(',').try_fold(0, |set, mode| {
        let mode: u8 = mode.trim().parse().ok().filter(|mode| *mode < codec.mode_count())?;
        Some(set | 1 << mode)
    })
}
