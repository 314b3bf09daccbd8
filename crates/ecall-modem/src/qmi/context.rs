//! What every part of the QMI driver shares.

use super::board::Board;
use super::link::Link;
use super::radio::Radio;
use super::settings::Settings;
use crate::outbox::Outbox;

pub(super) struct Context {
    pub(super) settings: Settings,
    pub(super) link: Link,
    pub(super) board: Board,
    /// For the events of calls and bearers, and NMEA sentences.
    pub(super) outbox: Outbox,
    pub(super) radio: Radio,
}
