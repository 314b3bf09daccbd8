//! The simulator, tested from outside.

#![cfg(test)]

mod modem;
