//! AMR and AMR-WB from OpenCORE's and VisualOn's libraries.

mod binding;
mod known_answer;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use ecall_media::codec::{Codec, Codecs, Error};

use self::binding::Binding;
pub use self::binding::Library;
use crate::trial::{self, Refusal, Verdict};

/// Tries each library, and loads those that pass. `report` is given what each one supplies, or why
/// it is refused, as soon as that is known.
///
/// It blocks for some milliseconds, or for 5 s if a library hangs. It forks a child process for each
/// library, so the program may see SIGCHLD.
pub fn load(libraries: &[Library], mut report: impl FnMut(Library, Result<Codecs, Refusal>)) {
    trial::run(libraries, test, |library, verdict| {
        let outcome = verdict.and_then(|()| {
            // SAFETY: the library has passed its trial.
            let binding = unsafe { Binding::open(library) }?;
            supply(library.codec(), binding.into()).map_err(broken)
        });
        report(library, outcome);
    });
}

/// The trial. It ends by closing the library, so that its destructors are tried too.
fn test(library: Library) -> Verdict {
    // SAFETY: this is the trial's child process.
    let binding = Arc::new(unsafe { Binding::open(library) }?);
    if library.encodes() {
        known_answer::check_encoder(library.codec(), &mut binding.encoder().map_err(broken)?)
            .map_err(broken)?;
    }
    if library.decodes() {
        known_answer::check_decoder(library.codec(), &mut binding.decoder().map_err(broken)?)
            .map_err(broken)?;
    }
    Ok(())
}

fn supply(codec: Codec, binding: Arc<Binding>) -> Result<Codecs, Error> {
    let (mut codecs, rate) = (Codecs::default(), codec.sample_rate());
    if binding.library.encodes() {
        let binding = binding.clone();
        codecs.supply_encoder(codec, rate, move |_| Ok(Box::new(binding.encoder()?)))?;
    }
    if binding.library.decodes() {
        codecs.supply_decoder(codec, rate, move |_| Ok(Box::new(binding.decoder()?)))?;
    }
    Ok(codecs)
}

fn broken(error: Error) -> Refusal {
    Refusal::Broken(error.to_string())
}
