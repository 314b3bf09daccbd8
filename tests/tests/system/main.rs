//! The real programs, on real sockets, against peers and judges that we did not write.
#![cfg(test)]

mod answered;
mod bench;
mod call;
mod ipsec;
mod rejected;
mod usage;
