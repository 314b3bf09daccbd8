//! The real programs, on real sockets, against peers and judges that we did not write.
#![cfg(test)]

mod answered;
mod bench;
mod call;
mod challenged;
mod ipsec;
mod proxied;
mod rejected;
mod usage;
