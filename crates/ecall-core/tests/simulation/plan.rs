//! What a seed decides: the set-up, and the faults.

use std::time::Duration;

use ecall_core::{Kind, Security, TransportChoice};
use ecall_sip::Random;

pub(crate) struct Dice(pub(crate) Random);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Random::new([seed.to_le_bytes(); 4].as_flattened().try_into().unwrap()))
    }

    pub(crate) fn chance(&mut self, percent: u32) -> bool {
        self.0.number() % 100 < percent
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.number() as usize % choices.len()]
    }

    /// Up to so many milliseconds.
    pub(crate) fn within(&mut self, millis: u32) -> Duration {
        Duration::from_millis((self.0.number() % millis).into())
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    TcpReset,
    /// This P-CSCF falls silent, or refuses.
    PcscfDies(usize, bool),
    ModemRestart,
    BearerLoss,
    CsDrop,
    Trigger(Kind),
    Cancel,
}

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) kind: Kind,
    pub(crate) security: Security,
    pub(crate) transport: TransportChoice,
    pub(crate) ecall_flag: bool,
    pub(crate) await_callback: bool,
    /// Percent of datagrams.
    pub(crate) loss: u32,
    pub(crate) duplication: u32,
    /// The longest one-way delay in milliseconds. Each message draws its own, which reorders them.
    pub(crate) delay: u32,
    /// Percent of requests to the SIM, the bearer, the kernel and the far end that go wrong.
    pub(crate) trouble: u32,
    pub(crate) faults: Vec<(Duration, Fault)>,
    /// From then on nothing new goes wrong, and one of these routes works.
    pub(crate) calm: Duration,
    pub(crate) cs_works: bool,
    pub(crate) pcscf_recovers: [bool; 2],
}

impl Plan {
    pub(crate) fn draw(dice: &mut Dice) -> Self {
        let calm = dice.pick(&[2_000, 15_000, 45_000]);
        let fault = |dice: &mut Dice| {
            let pcscf = Fault::PcscfDies(dice.pick(&[0, 0, 1]), dice.chance(50));
            let trigger = Fault::Trigger(dice.pick(&[
                Kind::Automatic,
                Kind::Automatic,
                Kind::Manual,
                Kind::Test,
            ]));
            let all = [
                Fault::TcpReset,
                pcscf,
                pcscf,
                Fault::ModemRestart,
                Fault::BearerLoss,
                Fault::CsDrop,
                trigger,
                Fault::Cancel,
            ];
            (dice.within(calm), dice.pick(&all))
        };
        let (cs_works, pcscf_recovers) = dice.pick(&[
            (true, [true, true]),
            (true, [false, false]),
            (false, [true, false]),
            (false, [false, true]),
        ]);
        Self {
            kind: dice.pick(&[Kind::Automatic, Kind::Manual]),
            security: dice.pick(&[
                Security::Ipsec,
                Security::Aka,
                Security::Giba,
                Security::Unregistered,
            ]),
            transport: dice.pick(&[
                TransportChoice::Auto,
                TransportChoice::Udp,
                TransportChoice::Tcp,
            ]),
            ecall_flag: dice.chance(80),
            await_callback: dice.chance(30),
            loss: dice.pick(&[0, 10, 30, 60]),
            duplication: dice.pick(&[0, 20]),
            delay: dice.pick(&[20, 200, 1500]),
            trouble: dice.pick(&[0, 15, 50]),
            faults: (0..dice.pick(&[0, 1, 2, 5])).map(|_| fault(dice)).collect(),
            calm: Duration::from_millis(calm.into()),
            cs_works,
            pcscf_recovers,
        }
    }
}
