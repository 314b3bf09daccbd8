//! Runs test cases against our agent or against any UE. `ecall-judge` gives the verdicts.

mod bench;
mod cases;
mod cs_report;
mod hook;
mod listener;
mod operator;
mod preamble;
mod seen;

use std::future::pending;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

pub use self::bench::{Bench, observe, run};
pub use self::cases::{TestCase, Variant};
pub use self::listener::Listener;
pub use self::operator::{Hooks, Operator};
pub use self::seen::{INTERRUPTED, Seen};
use crate::checks::{self, Awaited, Conditions, Watch, judge_run};
use crate::findings::Case;
use crate::modem::{Radio, VirtualModem};
use crate::network::{Access, Event};
use crate::server::Server;

/// How long the in-band modem may take: the PSAP's T4 and the vehicle's T7, with some to spare.
const INBAND_PATIENCE: Duration = Duration::from_secs(40);

impl TestCase {
    /// The result of a run that did not take place.
    pub fn not_run(&self, variant: String, why: String) -> Case {
        let (name, title) = (self.name.into(), self.title.into());
        Case { name, title, variant, not_run: Some(why), ..Case::default() }
    }

    /// The verdicts on a run. An external UE has no variant. `conditions` gives what the user has
    /// stated, such as the expected values and the subscriber's keys.
    pub fn judge(&self, variant: Option<Variant>, mut seen: Seen, conditions: &Conditions) -> Case {
        if seen.is_full() {
            seen.cut_short("the UE sent too many messages");
        }
        let Seen { messages, mut log } = seen;
        log.case = self.name.into();
        log.variant = variant.map_or(Listener::VARIANT.into(), |variant| variant.to_string());
        log.position_known = variant.map(|_| true);
        log.ipsec = variant.map(|variant| variant.access == Access::Ipsec);
        log.radio = variant.map(|variant| match variant.radio {
            Radio::EUtran => checks::Radio::Eutran,
            Radio::Nr => checks::Radio::Nr,
        });
        judge_run(self.definition, messages, log, conditions)
    }

    /// Serves until the last step, or until one has not come within `patience` of the one before.
    /// If the future is dropped, `seen` keeps all that came.
    async fn watch(
        &self,
        server: &mut Server,
        modem: Option<&VirtualModem>,
        seen: &mut Seen,
        patience: Duration,
        on_event: impl Fn(&Event),
    ) {
        let (mut watch, port) = (Watch::default(), server.address().port());
        let (mut stage, mut since) = (0, Instant::now());
        while !seen.is_full() {
            let Some(wait) = watch.next(self.definition, &seen.messages, &seen.log) else { return };
            if wait.stage != stage {
                (stage, since) = (wait.stage, Instant::now());
            }
            let usual = match wait.awaited {
                Awaited::Network => INBAND_PATIENCE + self.scenario.talk,
                Awaited::Inband => INBAND_PATIENCE,
                Awaited::Ue | Awaited::Cs => patience,
            };
            let cs_event = async {
                match modem {
                    Some(modem) => modem.next_cs_event().await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                event = server.next_event() => {
                    on_event(&event);
                    seen.network(event, port);
                }
                event = cs_event => seen.circuit(event),
                () = sleep_until(since + wait.within.unwrap_or(usual)) => return,
            }
        }
    }
}
