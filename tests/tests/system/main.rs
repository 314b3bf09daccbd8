//! The real programs, on real sockets, against peers and judges that we did not write.
#![cfg(test)]

mod answered;
mod arm;
mod bench;
mod call;
mod cellular;
mod challenged;
mod check;
mod conformance;
mod daemon;
mod firmware;
mod host;
mod interface;
mod ipsec;
mod judge;
mod limits;
mod lossy;
mod modem_manager;
mod position;
mod proxied;
mod rejected;
mod report;
mod usage;
mod vehicle;
mod verdicts;
mod voice;
