//! Test cases of TS 34.229-1 clause 21, run against our agent or against any UE.

mod bench;
mod cases;
mod listener;
mod seen;
mod steps;

use std::future::pending;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

pub use self::bench::{observe, run};
pub use self::cases::{TestCase, Variant};
pub use self::listener::Listener;
pub use self::seen::Seen;
use self::steps::Awaited;
pub use self::steps::follow;
use crate::checks::{self, Conditions, Kind};
use crate::findings::Case;
use crate::modem::{Radio, VirtualModem};
use crate::network::Access;
use crate::server::Server;

/// How long the in-band modem may take: the PSAP's T4 and the vehicle's T7, with some to spare.
const INBAND_PATIENCE: Duration = Duration::from_secs(40);

impl TestCase {
    /// The result of a run that did not take place.
    pub fn not_run(&self, variant: String, why: String) -> Case {
        let (name, title) = (self.name.into(), self.title.into());
        Case { name, title, variant, not_run: Some(why), ..Case::default() }
    }

    /// What the case prescribes, and what a variant of our agent adds.
    fn conditions(&self, variant: Option<Variant>, complete: bool) -> Conditions {
        Conditions {
            kind: Some(if self.scenario.manual { Kind::Manual } else { Kind::Automatic }),
            ecall_flag: Some(self.scenario.ecall_flag),
            position_known: variant.map(|_| true),
            radio: variant.map(|variant| match variant.radio {
                Radio::EUtran => checks::Radio::Eutran,
                Radio::Nr => checks::Radio::Nr,
            }),
            ipsec: variant.map(|variant| variant.access == Access::Ipsec),
            can_update: Some(true),
            from_the_start: true,
            complete,
            ..Conditions::default()
        }
    }

    /// The verdicts on the steps, and then on the tables. An external UE has no variant.
    fn judge(&self, variant: Option<Variant>, seen: Seen) -> Case {
        let conditions = self.conditions(variant, !seen.is_full());
        let progress = follow(self, &seen);
        let cut_short = seen.is_full().then(|| "the UE sent too many messages".into());
        let mut case = Case {
            name: self.name.into(),
            title: self.title.into(),
            variant: variant.map_or(Listener::VARIANT.into(), |variant| variant.to_string()),
            not_run: None,
            inconclusive: None,
            messages: seen.messages.into_iter().map(|it| (it.side, it.packet)).collect(),
            notes: seen.notes,
            verdicts: Vec::new(),
        };
        checks::judge(&mut case, &conditions);
        case.verdicts.splice(..0, progress.verdicts);
        case.not_run = cut_short.or(progress.not_run).or(case.not_run);
        case
    }

    /// Serves until the last step, or until one has not come within `patience` of the one before.
    async fn watch(
        &self,
        server: &mut Server,
        modem: Option<&VirtualModem>,
        seen: &mut Seen,
        patience: Duration,
    ) {
        let (mut steps, mut since, port) = (0, Instant::now(), server.address().port());
        while !seen.is_full() {
            let progress = follow(self, seen);
            if progress.verdicts.len() > steps {
                (steps, since) = (progress.verdicts.len(), Instant::now());
            }
            let limit = match progress.awaits {
                None => return,
                Some(Awaited::Sip | Awaited::Network | Awaited::Inband) if seen.is_over => return,
                Some(Awaited::Network | Awaited::Inband) => INBAND_PATIENCE,
                Some(_) => patience,
            };
            let cs_event = async {
                match modem {
                    Some(modem) => modem.next_cs_event().await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                event = server.next_event() => seen.network(event, port),
                event = cs_event => seen.circuit(event),
                () = sleep_until(since + limit) => return,
            }
        }
    }
}
