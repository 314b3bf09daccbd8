//! The `ecall-ivs` command and library, used as a user uses them.

#![cfg(test)]

mod backend;
mod msd;
