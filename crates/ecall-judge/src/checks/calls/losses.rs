//! A message that the capture has lost looks like one that was never sent, and must fail nobody.

use std::collections::BTreeSet;

use crate::checks::finding::{NO_SUCH_MESSAGE, NOTHING};
use crate::findings::{Case, Verdict};

/// The most losses that are remembered. The earliest are forgotten first.
const MAX_LOSSES: usize = 4096;

/// The frames at which a TCP stream has a gap, or a packet lacks a fragment.
#[derive(Debug, Default)]
pub(super) struct Losses(BTreeSet<u64>);

impl Losses {
    pub(super) fn add(&mut self, frames: Vec<u64>) {
        self.0.extend(frames);
        while self.0.len() > MAX_LOSSES {
            self.0.pop_first();
        }
    }

    /// If something was lost during the call, makes it inconclusive instead of failing it for a
    /// missing message. Every fault in a message that did come stands.
    pub(super) fn excuse(&self, case: &mut Case, is_released: bool) {
        let mut frames = case.messages.iter().filter_map(|(_, packet)| packet.frame);
        let Some(&loss) = frames.next().and_then(|first| self.0.range(first..).next()) else {
            return;
        };
        if is_released && frames.all(|frame| frame < loss) {
            return;
        }
        let before = case.verdicts.len();
        case.verdicts.retain(|verdict| !is_missing_message(verdict));
        if case.verdicts.len() < before {
            let why =
                format!("a message is missing, but the capture lost something at frame {loss}");
            case.inconclusive = Some(why);
        }
    }
}

fn is_missing_message(verdict: &Verdict) -> bool {
    !verdict.passed && matches!(verdict.got.as_str(), NOTHING | NO_SUCH_MESSAGE)
}
