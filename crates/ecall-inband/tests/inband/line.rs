//! Both modems, joined by a line with delay that a test may disturb.

use std::collections::VecDeque;

use ecall_inband::{Frame, Ivs, IvsEvent, Psap, PsapEvent, Tables, Timers};

/// What the microphone gives, so that an untouched uplink can be told from the modem's silence.
pub(crate) const VOICE: Frame = [7; 160];

pub(crate) struct Random(pub(crate) u64);

impl Random {
    pub(crate) fn next(&mut self) -> u16 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 48) as u16
    }

    /// Uniform, up to `peak` either way.
    pub(crate) fn noise(&mut self, peak: i16) -> i16 {
        ((i32::from(self.next() as i16) * i32::from(peak)) >> 15) as i16
    }
}

pub(crate) fn msd(seed: u64) -> [u8; 140] {
    let mut random = Random(seed);
    std::array::from_fn(|_| random.next() as u8)
}

pub(crate) struct Line {
    pub(crate) ivs: Ivs,
    pub(crate) psap: Psap,
    pub(crate) ivs_tables: Option<Tables>,
    pub(crate) psap_tables: Tables,
    /// The samples on their way.
    pub(crate) up: VecDeque<i16>,
    pub(crate) down: VecDeque<i16>,
    /// The events, each with the number of its frame.
    pub(crate) ivs_log: Vec<(usize, IvsEvent)>,
    pub(crate) psap_log: Vec<(usize, PsapEvent)>,
    /// Every frame that left the vehicle.
    pub(crate) sent: Vec<Frame>,
}

impl Line {
    /// A line with `delay` samples each way, and `msd(1)` loaded.
    pub(crate) fn new(delay: usize) -> Self {
        let mut ivs = Ivs::new(Timers::default());
        ivs.load(&msd(1));
        Self {
            ivs,
            psap: Psap::new(),
            ivs_tables: Some(Tables::lab()),
            psap_tables: Tables::lab(),
            up: vec![0; delay].into(),
            down: vec![0; delay + 160].into(),
            ivs_log: Vec::new(),
            psap_log: Vec::new(),
            sent: Vec::new(),
        }
    }

    /// A line on which the IVS has just accepted the PSAP's request.
    pub(crate) fn started() -> Self {
        let mut line = Self::new(837);
        line.psap.pull();
        while line.ivs_log.is_empty() {
            assert!(line.sent.len() < 100, "START was not accepted");
            line.run(1);
        }
        line
    }

    pub(crate) fn run(&mut self, frames: usize) {
        self.run_with(frames, |_| {}, |_| {});
    }

    /// `up` and `down` change each frame as it arrives.
    pub(crate) fn run_with(
        &mut self,
        frames: usize,
        mut up: impl FnMut(&mut Frame),
        mut down: impl FnMut(&mut Frame),
    ) {
        for _ in 0..frames {
            let now = self.sent.len();
            let (mut heard, mut uplink) = (take(&mut self.down), VOICE);
            down(&mut heard);
            let event = self.ivs.process(self.ivs_tables.as_ref(), &heard, &mut uplink);
            assert_eq!(self.ivs.holds_voice_path(), uplink != VOICE, "frame {now}");
            self.ivs_log.extend(event.map(|event| (now, event)));
            self.sent.push(uplink);
            self.up.extend(uplink);

            let (mut heard, mut downlink) = (take(&mut self.up), [0; 160]);
            up(&mut heard);
            let event = self.psap.process(&self.psap_tables, &heard, &mut downlink);
            self.psap_log.extend(event.map(|event| (now, event)));
            self.down.extend(downlink);
        }
    }

    pub(crate) fn ivs_events(&self) -> Vec<IvsEvent> {
        self.ivs_log.iter().map(|&(_, event)| event).collect()
    }

    pub(crate) fn psap_events(&self) -> Vec<PsapEvent> {
        self.psap_log.iter().map(|&(_, event)| event).collect()
    }

    /// The sync frames sent, as the number of the frame and the tone's frequency.
    pub(crate) fn syncs(&self) -> Vec<(usize, u32)> {
        let tone = |frames: &[Frame]| {
            let samples = &frames.as_flattened()[..512];
            let repeats = |period: usize| samples[period..] == samples[..512 - period];
            let period = [16, 10].into_iter().find(|&period| samples[1] > 1000 && repeats(period));
            period.map(|period| 8000 / period as u32)
        };
        self.sent.windows(4).enumerate().filter_map(|(at, w)| Some((at, tone(w)?))).collect()
    }

    #[track_caller]
    pub(crate) fn assert_delivered(&self) {
        let ack = IvsEvent::ApplicationAck { clear_down: false };
        assert_eq!(self.ivs_events(), [IvsEvent::Started, IvsEvent::LinkAck, ack]);
        let events = self.psap_events();
        let events = events.strip_prefix(&[PsapEvent::PushHeard]).unwrap_or(&events);
        assert_eq!(events, [PsapEvent::Msd(msd(1)), PsapEvent::Finished]);
        assert!(!self.ivs.holds_voice_path() && !self.psap.is_active());
    }
}

fn take(samples: &mut VecDeque<i16>) -> Frame {
    std::array::from_fn(|_| samples.pop_front().unwrap())
}

pub(crate) fn cut(frame: &mut Frame) {
    frame.fill(0);
}
