//! The in-band modem in the voice path, at whatever rate the codec runs.

use std::sync::Arc;

use ecall_core::{Cause, VoiceEvent};
use ecall_inband::{Ivs, IvsEvent, Tables, Timer, Timers};
use ecall_media::Resampler;

use crate::config::Config;

const MODEM_RATE: u32 = 8000;

#[derive(Clone)]
pub(super) struct Settings {
    /// With `None` the modem detects a request for the MSD, but cannot send.
    tables: Option<Arc<Tables>>,
    timers: Timers,
}

impl Settings {
    /// Chooses the tables. A live unit never uses lab tables: no real PSAP can decode them, so they
    /// would only mute the occupants.
    pub(super) fn of(config: &Config) -> Self {
        let live = config.modem.as_ref().is_some_and(|modem| modem.live);
        let tables = match &config.inband.tables {
            Some(tables) if !(live && tables.is_lab()) => Some(tables.clone()),
            _ if live => None,
            _ => Some(Arc::new(Tables::lab())),
        };
        if tables.is_none() {
            tracing::warn!(
                "inband.tables does not hold the standard's tables, so no MSD can go in-band"
            );
        }
        Self { tables, timers: config.inband.timers }
    }
}

pub(super) struct InbandModem {
    ivs: Ivs,
    tables: Option<Arc<Tables>>,
    /// The message identifier of the MSD that the next transfer will send.
    loaded: u8,
    /// The message identifier of the MSD in the current transfer.
    sending: u8,
    /// The codec's rate, with the converters from it and to it.
    converters: Option<(u32, Resampler, Resampler)>,
    samples: Vec<i16>,
}

impl InbandModem {
    pub(super) fn new(settings: &Settings) -> Self {
        let (ivs, tables) = (Ivs::new(settings.timers), settings.tables.clone());
        Self { ivs, tables, loaded: 0, sending: 0, converters: None, samples: Vec::new() }
    }

    pub(super) fn load(&mut self, identifier: u8, msd: &[u8]) {
        self.loaded = identifier;
        self.ivs.load(msd);
    }

    /// Asks the PSAP to request the MSD.
    pub(super) fn push(&mut self, report: impl Fn(VoiceEvent)) {
        match self.tables {
            Some(_) => self.ivs.push(),
            None => report(VoiceEvent::MsdFailed(Cause::NoTables)),
        }
    }

    /// Listens to one frame. While the modem has the voice path, it returns the frame to send
    /// in place of the microphone's.
    pub(super) fn process(
        &mut self,
        rate: u32,
        downlink: &[i16],
        report: impl Fn(VoiceEvent),
    ) -> Option<&[i16]> {
        self.converters.take_if(|(old, ..)| *old != rate);
        let (_, down, up) = self.converters.get_or_insert_with(|| {
            (rate, Resampler::new(rate, MODEM_RATE), Resampler::new(MODEM_RATE, rate))
        });
        self.samples.clear();
        down.process(downlink, &mut self.samples);
        let heard = self.samples.first_chunk()?;
        let (mut signal, held) = ([0; 160], self.ivs.holds_voice_path());
        let event = self.ivs.process(self.tables.as_deref(), heard, &mut signal);
        let holds = held || self.ivs.holds_voice_path();
        if holds {
            self.samples.clear();
            up.process(&signal, &mut self.samples);
        }
        if let Some(event) = event {
            self.on_event(event, report);
        }
        holds.then_some(&self.samples)
    }

    fn on_event(&mut self, event: IvsEvent, report: impl Fn(VoiceEvent)) {
        match event {
            IvsEvent::Started => {
                self.sending = self.loaded;
                report(VoiceEvent::MsdRequested);
                match &self.tables {
                    Some(tables) => tracing::info!(
                        lab_tables = tables.is_lab(),
                        "sending the MSD in-band; interworking with a real PSAP's modem is unproven"
                    ),
                    None => report(VoiceEvent::MsdFailed(Cause::NoTables)),
                }
            }
            IvsEvent::ApplicationAck { clear_down } => {
                report(VoiceEvent::MsdDelivered(self.sending));
                if clear_down {
                    report(VoiceEvent::ClearDown);
                }
            }
            IvsEvent::TimedOut(Timer::T5) => report(VoiceEvent::MsdFailed(Cause::T5Expired)),
            IvsEvent::TimedOut(Timer::T6) => report(VoiceEvent::MsdFailed(Cause::T6Expired)),
            IvsEvent::TimedOut(_) => report(VoiceEvent::MsdFailed(Cause::T7Expired)),
            _ => {}
        }
    }
}
