//! The tables of TS 34.229-1 annex A as data, and the engine that holds messages against them.
//!
//! The rows are written from the specifications. They read values with the UE's parsers, and share
//! none of its builders. `grammar/` judges the bytes themselves, and `syntax/` has the RFCs' rows.
//!
//! To add a check, add a row to the table of its message: `register.rs`, `invite.rs`, `ack.rs`,
//! `info.rs` or `responses.rs`; `msd.rs` for a field of the MSD; `steps.rs` for what spans messages.

mod ack;
mod answer;
mod bodies;
mod calls;
mod case_check;
mod conditions;
mod course;
mod digest;
mod engine;
mod equivalence;
mod expectations;
mod finding;
mod grammar;
mod headers;
mod identities;
mod info;
mod invite;
mod msd;
mod observation;
mod parties;
mod place;
mod protection;
mod register;
mod responses;
mod row;
mod salvage;
mod seen;
mod sequence;
mod steps;
mod syntax;
mod test_case;
mod unfinished;
mod view;

pub use self::calls::Calls;
pub(crate) use self::case_check::{CaseCheck, MSD_FIELDS, Subject, Test};
pub use self::conditions::{Conditions, Kind, Radio};
pub use self::engine::{catalogue, judge};
pub use self::expectations::expect_msd;
pub use self::observation::{Wait, Watch, judge_run};
pub use self::parties::UeAddress;
pub use self::row::Check;
pub use self::sequence::Awaited;
pub use self::test_case::{Challenge, Script, TestCase};
pub(crate) use self::test_case::{Evidence, Mark, Step};
