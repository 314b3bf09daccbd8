//! What a seed decides beforehand: the set-up, and the faults.

use std::time::Duration;

use ecall_core::{Kind, Security, Settings, TransportChoice};
use ecall_msd::{Msd, Propulsion, VehicleType};

use crate::agenda::seconds;
use crate::dice::Dice;

pub(crate) const IMSI: &str = "001010123456789";
/// The longest that the UE may wait for a PSAP that rings.
pub(crate) const LONGEST_RINGING: Duration = seconds(300);
/// How long a busy PSAP asks to be left alone.
pub(crate) const RETRY_AFTER: Duration = seconds(300);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum ModuleKind {
    Scripted,
    At,
}

impl ModuleKind {
    /// The AT driver costs several times as much as the rest, so it gets one seed in ten.
    pub(crate) fn of_seed(seed: u64) -> Self {
        if seed % 10 == 9 { Self::At } else { Self::Scripted }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    TcpReset,
    PcscfDies(usize, Death),
    /// No route works for so long. If the radio is the cause, the module reports that.
    Outage {
        length: Duration,
        is_reported: bool,
    },
    ModuleRestart,
    BearerLoss,
    CsDrop,
    Port(PortFault),
    /// The host stops, and starts again after so long.
    Stop(Stop, Duration),
    Trigger(Kind),
    Cancel,
    IncomingCall,
}

/// What a dead P-CSCF does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Death {
    Silent,
    Refusing,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum PortFault {
    /// The AT ports vanish for so long, as when USB enumerates again. The module keeps its call.
    Vanishes(Duration),
    /// The same for the main port alone.
    MainVanishes(Duration),
    /// The module neither reads nor writes for so long.
    Hangs(Duration),
    Noise,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stop {
    /// The module loses its power too.
    PowerCut,
    /// The daemon alone dies.
    Kill,
    /// The daemon is told to stop.
    Orderly,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Moment {
    At(Duration),
    /// Just after the UE has handled so many inputs. This hits the gaps that are too short for a
    /// random time to fall into.
    AfterInput(u32),
}

/// How the PSAP treats every call of the run, also once the storm is over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Temper {
    Usual,
    /// It sends 100, and answers only after so long.
    Slow {
        delay: Duration,
        ignores_cancel: bool,
    },
    /// It takes the MSD, and then the call ends with a cause that names a fault.
    DropsEveryCall,
    /// It takes the MSD, and says 486 with an ack and [`RETRY_AFTER`].
    Busy,
}

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) module: ModuleKind,
    security: Security,
    transport: TransportChoice,
    early_repeat: bool,
    sip_t1: Duration,
    await_callback: bool,
    retry: Duration,
    pub(crate) ecall_flag: bool,
    pub(crate) temper: Temper,
    /// How long the storm lasts. Only during it is there loss or trouble, or does a P-CSCF die.
    pub(crate) storm: Duration,
    /// Percent of datagrams.
    pub(crate) loss: u32,
    pub(crate) duplication: u32,
    /// The longest one-way delay in milliseconds. Each message draws its own, which reorders them.
    pub(crate) delay: u32,
    /// Percent of requests to the SIM, the bearer, the kernel and the far end that go wrong.
    pub(crate) trouble: u32,
    /// After the storm, and outside an outage, at least one of these routes works.
    pub(crate) cs_works: bool,
    pub(crate) pcscf_recovers: [bool; 2],
    pub(crate) faults: Vec<(Moment, Fault)>,
}

impl Plan {
    pub(crate) fn draw(module: ModuleKind, dice: &mut Dice) -> Self {
        use Security::{Aka, Giba, Ipsec, Unregistered};
        use TransportChoice::{Auto, Tcp, Udp};
        let storm = dice.pick(&[2_000, 15_000, 45_000]);
        let (cs_works, pcscf_recovers) = dice.pick(&[
            (true, [true, true]),
            (true, [false, false]),
            (false, [true, false]),
            (false, [false, true]),
        ]);
        // The AT driver has the most to do in a call that goes to CS first.
        let prefers_cs = module == ModuleKind::At && dice.chance(60);
        Self {
            module,
            security: dice.pick(&[Ipsec, Aka, Giba, Unregistered]),
            transport: dice.pick(&[Auto, Udp, Tcp]),
            early_repeat: dice.chance(60),
            sip_t1: Duration::from_millis(dice.pick(&[2000, 2000, 2000, 500])),
            await_callback: dice.chance(40),
            retry: seconds(dice.pick(&[0, 600, 600, 600, 600, 3600])),
            ecall_flag: !prefers_cs && dice.chance(80),
            temper: draw_temper(dice),
            storm: Duration::from_millis(storm.into()),
            loss: dice.pick(&[0, 10, 30, 60]),
            duplication: dice.pick(&[0, 20]),
            delay: dice.pick(&[20, 200, 1500]),
            trouble: dice.pick(&[0, 15, 50]),
            cs_works: cs_works || prefers_cs,
            pcscf_recovers,
            faults: draw_faults(module, storm, dice),
        }
    }

    /// T2 and T9 are short, so that runs reach them cheaply.
    pub(crate) fn settings(&self) -> Settings {
        let vin = "ECALLEXAMPLE02020".parse().unwrap();
        let vehicle = Msd::new(vin, VehicleType::M1, Propulsion::default());
        let mut settings = Settings::new(vehicle, true);
        settings.security = self.security;
        settings.transport = self.transport;
        settings.early_repeat = self.early_repeat;
        settings.timers.sip_t1 = self.sip_t1;
        settings.await_callback = self.await_callback;
        settings.timers.t2 = seconds(300);
        settings.timers.t9 = seconds(30);
        settings.timers.retry = self.retry;
        settings.timers.resume = self.retry.max(seconds(600));
        settings
    }
}

fn draw_temper(dice: &mut Dice) -> Temper {
    match dice.below(20) {
        0 | 1 => {
            Temper::Slow { delay: seconds(11) + dice.within(9000), ignores_cancel: dice.chance(50) }
        }
        2 => Temper::DropsEveryCall,
        3 => Temper::Busy,
        _ => Temper::Usual,
    }
}

/// The first trigger, and all that follows it. `storm` is in milliseconds.
fn draw_faults(module: ModuleKind, storm: u32, dice: &mut Dice) -> Vec<(Moment, Fault)> {
    let mut faults = Vec::new();
    if dice.chance(12) {
        faults.push((Moment::At(Duration::ZERO), draw_outage(dice)));
    }
    let first = dice.within_one_of(&[1, 2000]);
    let kind =
        dice.pick(&[Kind::Automatic, Kind::Automatic, Kind::Manual, Kind::Manual, Kind::Test]);
    faults.push((Moment::At(first), Fault::Trigger(kind)));
    if kind == Kind::Test {
        let crash = first + dice.within_one_of(&[300, 6000]);
        faults.push((Moment::At(crash), Fault::Trigger(Kind::Automatic)));
    }
    for _ in 0..dice.pick(&[0, 1, 2, 3, 6]) {
        let fault = draw_fault(module, dice);
        let moment = match fault {
            Fault::PcscfDies(..) => Moment::At(dice.within(storm)),
            _ if dice.chance(30) => Moment::AfterInput(1 + dice.below(40)),
            _ => Moment::At(dice.within_one_of(&[storm, storm, storm, 150_000, 700_000])),
        };
        faults.push((moment, fault));
    }
    faults
}

fn draw_fault(module: ModuleKind, dice: &mut Dice) -> Fault {
    if module == ModuleKind::At && dice.chance(35) {
        let length = dice.within_one_of(&[500, 5000, 40_000]);
        return Fault::Port(dice.pick(&[
            PortFault::Vanishes(length),
            PortFault::Vanishes(length),
            PortFault::MainVanishes(length),
            PortFault::Hangs(length),
            PortFault::Noise,
        ]));
    }
    match dice.below(15) {
        0 => Fault::TcpReset,
        1 | 2 => {
            Fault::PcscfDies(dice.pick(&[0, 0, 1]), dice.pick(&[Death::Silent, Death::Refusing]))
        }
        3 => draw_outage(dice),
        4 => Fault::ModuleRestart,
        5 => Fault::BearerLoss,
        6 => Fault::CsDrop,
        7..=9 => {
            let stop = dice.pick(&[Stop::PowerCut, Stop::Kill, Stop::Orderly]);
            Fault::Stop(stop, seconds(2) + dice.within_one_of(&[100, 100, 20_000, 300_000]))
        }
        10..=12 => {
            Fault::Trigger(dice.pick(&[Kind::Automatic, Kind::Automatic, Kind::Manual, Kind::Test]))
        }
        13 => Fault::Cancel,
        _ => Fault::IncomingCall,
    }
}

fn draw_outage(dice: &mut Dice) -> Fault {
    let length = dice.within_one_of(&[30_000, 200_000, 400_000, 400_000, 1_000_000]);
    Fault::Outage { length, is_reported: dice.chance(70) }
}
