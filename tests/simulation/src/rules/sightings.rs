//! The situations that some seed must come to, so that the rules are not kept merely because
//! nothing happens.

use std::collections::BTreeSet;

pub(crate) type Sightings = BTreeSet<&'static str>;

pub(crate) const WITH_A_SCRIPTED_MODULE: [&str; 26] = [
    "INVITE overtaken by its copy",
    "MSD by INVITE",
    "MSD by INFO",
    "MSD in-band",
    "MSD by the module",
    "MSD after a restart",
    "MSD after the redial window",
    "reattempt",
    "dropped",
    "cancelled",
    "superseded",
    "second crash",
    "T2",
    "callback on CS",
    "callback on IMS",
    "caller between attempts",
    "write lost",
    "retry time over",
    "endless ringing",
    "slow answer",
    "call without media",
    "dead call",
    "CS call outlives the host",
    "CS call adopted",
    "stale ack",
    "busy with Retry-After",
];

pub(crate) const WITH_THE_AT_DRIVER: [&str; 10] = [
    "MSD by INVITE",
    "MSD by the module",
    "MSD after a restart",
    "MSD after the redial window",
    "dropped",
    "callback on CS",
    "CS call outlives the host",
    "CS call adopted",
    "port fault in a CS call",
    "stale ack",
];
