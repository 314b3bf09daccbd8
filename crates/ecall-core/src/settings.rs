//! What the integrator decides once, before any call.

use std::ops::RangeInclusive;
use std::time::Duration;

use ecall_msd::Msd;
use ecall_sip::Dialect;
use ecall_sip::sdp::Codec;
use ecall_sip::transaction::Timers as SipTimers;
use serde::{Deserialize, Serialize};

/// The UE's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The MSD as far as it is known before an incident: version, vehicle and additional data.
    pub vehicle: Msd,
    /// If false, an emergency call goes out only on a network known to be a test network.
    pub live: bool,
    /// How to register.
    pub security: Security,
    /// Which transport carries our requests.
    pub transport: TransportChoice,
    /// Which spellings we send.
    pub dialect: Dialect,
    /// The codecs that the host can run, best first. The default has all but EVS.
    pub codecs: Vec<Codec>,
    /// The Request-URI of our INFO.
    pub info_target: InfoTarget,
    /// Whether to call again after a 486, 600 or 603 that acknowledges the MSD, as TS 24.229
    /// 5.1.6.11.2 orders. RFC 8147 would wait for a callback.
    pub reattempt_after_ack: bool,
    /// Whether T9 runs after an eCall, so that the PSAP can call back.
    pub await_callback: bool,
    /// Where a test call goes, in place of the card's URI or number.
    pub test_uri: Option<String>,
    /// The value of User-Agent in our requests, and of Server in our responses. Some operators refuse
    /// a terminal that has none.
    pub user_agent: Option<String>,
    /// Whether an emergency call acts on silence sooner than the standards do: it repeats a
    /// REGISTER, INVITE or INFO early, and races a stalled TCP connection or a silent P-CSCF.
    pub early_repeat: bool,
    /// How long to wait for what.
    pub timers: Timers,
}

impl Settings {
    /// The default of [`user_agent`](Self::user_agent): the product and its version.
    pub const USER_AGENT: &str = concat!("ecall-ivs/", env!("CARGO_PKG_VERSION"));

    /// The defaults. `live` has none: no one is to call 112, or disarm a vehicle, by omission.
    pub fn new(vehicle: Msd, live: bool) -> Self {
        Self {
            vehicle,
            live,
            security: Security::Ipsec,
            transport: TransportChoice::default(),
            dialect: Dialect::default(),
            codecs: Codec::ALL.to_vec(),
            info_target: InfoTarget::default(),
            reattempt_after_ack: true,
            await_callback: true,
            test_uri: None,
            user_agent: Some(Self::USER_AGENT.to_owned()),
            early_repeat: true,
            timers: Timers::default(),
        }
    }
}

/// SIP's T1, and the timers above SIP's own.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Timers {
    /// From choosing IMS until registered, the bearer included (TS 24.229 table 7.8.1).
    pub emergency_registration: Duration,
    /// From the INVITE until a response other than 100 (TS 24.229 table 7.8.1). Once it has run out
    /// in an eCall, a later INVITE that gets a 100 waits three times as long, and then six.
    pub emergency_request: Duration,
    /// From the latest 18x until the answer. A PSAP that queues us sends one every minute
    /// (RFC 3261 13.3.1.1). In all, a call may ring for twice this time, and longer on each later
    /// attempt.
    pub ringing: Duration,
    /// The redial window: how long to keep calling at a fast pace after the first failure, a drop or
    /// a new trigger.
    pub redial: Duration,
    /// How long after its latest trigger an emergency is still dialled, at a slow pace, if the
    /// redial window has passed and no PSAP has its MSD. Zero ends the eCall with the window.
    pub retry: Duration,
    /// T2 of EN 16062: from the answer until we clear the call down ourselves.
    pub t2: Duration,
    /// T9: how long after the call a callback is answered.
    pub t9: Duration,
    /// T10: how long after the call an eCall-only UE stays registered.
    pub t10: Duration,
    /// How long after its trigger an undelivered eCall is still placed again after a restart. To
    /// keep an emergency owed across a restart, it must not be shorter than `retry`.
    pub resume: Duration,
    /// SIP's T1: how long a message over UDP waits for its first retransmission (TS 24.229 table
    /// 7.7.1). SIP's T2 is eight times this, and a transaction lasts 128 s whatever this is. A
    /// value outside [`SIP_T1_RANGE`](Self::SIP_T1_RANGE) counts as the nearer limit.
    pub sip_t1: Duration,
}

impl Timers {
    /// What [`sip_t1`](Self::sip_t1) may be. With more, a lost request would hardly be repeated
    /// before the emergency timers ran out.
    pub const SIP_T1_RANGE: RangeInclusive<Duration> =
        Duration::from_millis(100)..=Duration::from_secs(5);

    pub(crate) fn sip(&self) -> SipTimers {
        let (least, most) = Self::SIP_T1_RANGE.into_inner();
        SipTimers::IMS.repeating_after(self.sip_t1.clamp(least, most))
    }

    /// A wait of at least `least` in which a request can be retransmitted once, and answered.
    pub(crate) fn with_a_retransmission(&self, least: Duration) -> Duration {
        least.max(self.sip().t1 + Duration::from_secs(1))
    }
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            emergency_registration: Duration::from_secs(10),
            emergency_request: Duration::from_secs(10),
            ringing: Duration::from_secs(180),
            redial: Duration::from_secs(120),
            retry: Duration::from_secs(3600),
            t2: Duration::from_secs(3600),
            t9: Duration::from_secs(3600),
            t10: Duration::from_secs(12 * 3600),
            resume: Duration::from_secs(3600),
            sip_t1: SipTimers::IMS.t1,
        }
    }
}

/// How the UE proves its identity to the IMS.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Security {
    /// AKA, with IPsec between the UE and the P-CSCF (TS 33.203).
    Ipsec,
    /// AKA without IPsec, which only a lab accepts.
    Aka,
    /// The network trusts the bearer's address (TS 33.203 annex T).
    Giba,
    /// No registration: an anonymous emergency call (TS 24.229 5.1.6.8.2).
    Unregistered,
}

/// Which transport carries our requests.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TransportChoice {
    /// TCP for a large request, falling back to UDP (RFC 3261 18.1.1).
    #[default]
    Auto,
    /// Always UDP.
    Udp,
    /// Always TCP.
    Tcp,
}

/// The Request-URI of our INFO.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InfoTarget {
    /// The service URN (TS 34.229-1 A.2.19), then the Contact if the network refuses that.
    #[default]
    Urn,
    /// The PSAP's Contact (RFC 3261 12.2.1.1).
    Contact,
}
