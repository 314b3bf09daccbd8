//! Which encoder and which decoder run for each codec.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ecall_sip::sdp::{Codec, Format};

use super::built_in::Amr;
use super::frame::Error;
use super::interface::{Decoder, Encoder};

const RATES: [u32; 4] = [8000, 16_000, 32_000, 48_000];

type Make<T> = dyn Fn(&Format) -> Result<Box<T>, Error> + Send + Sync;

/// Makes a codec's encoders, or its decoders.
pub(super) struct Maker<T: ?Sized> {
    codec: Codec,
    pub(super) rate: u32,
    /// It only runs with its panics caught.
    pub(super) make: AssertUnwindSafe<Arc<Make<T>>>,
}

impl<T: ?Sized> Clone for Maker<T> {
    fn clone(&self) -> Self {
        Self { make: AssertUnwindSafe(self.make.0.clone()), ..*self }
    }
}

impl<T: ?Sized + 'static> Maker<T> {
    fn supplied(codec: Codec, rate: u32, make: Arc<Make<T>>) -> Result<Self, Error> {
        if matches!(codec, Codec::Pcma | Codec::Pcmu) {
            return Err("G.711 is not coded in frames, and cannot be replaced".into());
        }
        if !RATES.contains(&rate) {
            return Err(
                format!("a codec runs at 8000, 16000, 32000 or 48000 Hz, not {rate}").into()
            );
        }
        Ok(Self { codec, rate, make: AssertUnwindSafe(make) })
    }

    fn built_in(codec: Codec, boxed: fn(Amr) -> Box<T>) -> Option<Self> {
        let make = AssertUnwindSafe::<Arc<Make<T>>>(Arc::new(move |_| Amr::new(codec).map(boxed)));
        let rate = codec.sample_rate();
        matches!(codec, Codec::Amr | Codec::AmrWb).then_some(Self { codec, rate, make })
    }
}

/// A set of codecs. The default has the built-in ones: AMR-WB, AMR and G.711.
#[derive(Clone, Default)]
pub struct Codecs {
    /// The latest to be supplied comes first.
    encoders: Vec<Maker<dyn Encoder>>,
    decoders: Vec<Maker<dyn Decoder>>,
}

impl Codecs {
    /// Has `make` give the encoder of each stream of `codec`. The encoder takes audio at `rate`,
    /// which becomes the session's [`sample_rate`](crate::Session::sample_rate). An encoder that
    /// was supplied earlier stands by, ahead of the built-in one.
    ///
    /// # Errors
    ///
    /// If the codec is G.711, or the rate is not 8000, 16000, 32000 or 48000.
    pub fn supply_encoder(
        &mut self,
        codec: Codec,
        rate: u32,
        make: impl Fn(&Format) -> Result<Box<dyn Encoder>, Error> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        Maker::supplied(codec, rate, Arc::new(make)).map(|maker| self.encoders.insert(0, maker))
    }

    /// As [`supply_encoder`](Self::supply_encoder), for a decoder that gives audio at `rate`.
    pub fn supply_decoder(
        &mut self,
        codec: Codec,
        rate: u32,
        make: impl Fn(&Format) -> Result<Box<dyn Decoder>, Error> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        Maker::supplied(codec, rate, Arc::new(make)).map(|maker| self.decoders.insert(0, maker))
    }

    /// Adds what `others` supplies, to stand by behind what this set supplies.
    #[must_use]
    pub fn or(mut self, others: &Self) -> Self {
        self.encoders.extend_from_slice(&others.encoders);
        self.decoders.extend_from_slice(&others.decoders);
        self
    }

    /// Whether the set can both encode and decode `codec`.
    pub fn has(&self, codec: Codec) -> bool {
        matches!(codec, Codec::Pcma | Codec::Pcmu)
            || !self.encoders(codec).is_empty() && !self.decoders(codec).is_empty()
    }

    /// Best first.
    pub(super) fn encoders(&self, codec: Codec) -> Vec<Maker<dyn Encoder>> {
        let supplied = self.encoders.iter().filter(|maker| maker.codec == codec).cloned();
        supplied.chain(Maker::<dyn Encoder>::built_in(codec, |amr| Box::new(amr))).collect()
    }

    /// Best first.
    pub(super) fn decoders(&self, codec: Codec) -> Vec<Maker<dyn Decoder>> {
        let supplied = self.decoders.iter().filter(|maker| maker.codec == codec).cloned();
        supplied.chain(Maker::<dyn Decoder>::built_in(codec, |amr| Box::new(amr))).collect()
    }
}

impl fmt::Debug for Codecs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (encoders, decoders) = (self.encoders.len(), self.decoders.len());
        write!(f, "Codecs({encoders} encoders and {decoders} decoders supplied)")
    }
}
