//! EVS from an integrator's library, which implements `include/ecall_evs.h`.

mod binding;
mod round_trip;

use std::path::Path;
use std::sync::Arc;

use ecall_media::codec::{Codec, Codecs, Error};

use self::binding::Binding;
use crate::trial::{self, Refusal, Verdict};

/// Tries the EVS library at `path`, and loads it if it passes. The library must implement
/// `ecall_evs.h`, which is in this crate's `include` folder. A name with no slash is looked for as
/// the dynamic linker does.
///
/// Like [`load`](crate::load) it forks a child process, and blocks for up to 5 s.
///
/// # Errors
///
/// If the library is missing, crashes, hangs, or does not pass a tone in every mode.
pub fn load_evs(path: &Path) -> Result<Codecs, Refusal> {
    let mut verdict = Err(Refusal::Unproven("its trial did not run".into()));
    trial::run(&[path], test, |_, given| verdict = given);
    verdict?;
    // SAFETY: the library has passed its trial.
    let binding = Arc::new(unsafe { Binding::open(path) }?);
    let (mut codecs, rate, for_decoder) = (Codecs::default(), binding.sample_rate, binding.clone());
    codecs
        .supply_encoder(Codec::Evs, rate, move |_| Ok(Box::new(binding.encoder()?)))
        .map_err(broken)?;
    codecs
        .supply_decoder(Codec::Evs, rate, move |_| Ok(Box::new(for_decoder.decoder()?)))
        .map_err(broken)?;
    Ok(codecs)
}

/// The trial. It ends by closing the library, so that its destructors are tried too.
fn test(path: &Path) -> Verdict {
    // SAFETY: this is the trial's child process.
    let binding = Arc::new(unsafe { Binding::open(path) }?);
    let mut encoder = binding.encoder().map_err(broken)?;
    let mut decoder = binding.decoder().map_err(broken)?;
    round_trip::check(&mut encoder, &mut decoder, binding.sample_rate).map_err(broken)
}

fn broken(error: Error) -> Refusal {
    Refusal::Broken(error.to_string())
}
