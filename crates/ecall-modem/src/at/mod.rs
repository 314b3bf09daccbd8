//! The AT command protocol (V.250, TS 27.007 4), with no I/O and no clock.

mod command;
mod engine;
mod fields;
mod framing;
mod line;
mod numbers;
mod reply;

pub(crate) use command::Command;
pub(crate) use engine::{Engine, Event};
pub(crate) use fields::Fields;
pub(crate) use numbers::{imei_in, imsi_in};
pub(crate) use reply::{Outcome, Reply};
