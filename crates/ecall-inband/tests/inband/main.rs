//! The modem, tested from outside over a simulated line.

#![cfg(test)]

mod line;
mod transfer;
