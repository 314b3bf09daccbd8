//! The `ecall-ivs` command, run as a user runs it.

#![cfg(test)]

mod msd;
