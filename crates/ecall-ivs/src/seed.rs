//! The random seed from which every SIP tag, branch and RTP SSRC is drawn.

use std::fs::File;
use std::io::Read;
use std::time::SystemTime;

/// A new seed from the kernel, or from the clock if that fails: guessable tags are better than no
/// call.
pub(crate) fn fresh() -> [u8; 32] {
    let mut seed = [0; 32];
    // Early in a boot getrandom(2) blocks until the kernel has entropy. The device never does.
    let read = File::open("/dev/urandom").and_then(|mut device| device.read_exact(&mut seed));
    if let Err(error) = read.or_else(|_| getrandom::fill(&mut seed)) {
        tracing::error!(%error, "no randomness; seeding from the clock");
        let nanos = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        seed[..16].copy_from_slice(&nanos.to_le_bytes());
        seed[16..20].copy_from_slice(&std::process::id().to_le_bytes());
    }
    seed
}
