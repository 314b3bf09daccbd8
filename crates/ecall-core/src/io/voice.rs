//! What the UE and the host's voice path tell each other during an IMS call.

use ecall_sip::sdp::Stream;

use crate::Cause;

/// What the voice path is to do.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum VoiceCommand {
    /// Carry this stream: start, or change what is running.
    Carry(Stream),
    /// The call is over.
    Stop,
    /// Hold this MSD, which has this identifier, for the PSAP's next in-band request.
    Load(u8, Vec<u8>),
    /// Ask the PSAP to take the MSD that is held. Always end with [`VoiceEvent::MsdDelivered`] or
    /// [`VoiceEvent::MsdFailed`].
    Push,
}

/// What the voice path says.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum VoiceEvent {
    /// The PSAP's modem has asked for the MSD.
    MsdRequested,
    /// The PSAP has acknowledged the MSD with this identifier.
    MsdDelivered(u8),
    /// The transfer has failed, and the occupants have their voice path back.
    MsdFailed(Cause),
    /// The PSAP's acknowledgement orders us to hang up.
    ClearDown,
    /// Nothing usable has come from the peer for some 20 s, whether or not anything ever did, or the
    /// voice path could not be started. Repeat it for as long as that lasts: each time, the UE asks
    /// whether the peer is still there.
    Silence,
    /// Media has come from the peer after a [`Silence`](Self::Silence), which shows that it is there.
    SilenceEnded,
    /// The in-band modem has taken the voice path from the occupants (true), or given it back.
    CabinMuted(bool),
}
