//! The modem, tested from outside over a simulated line.

#![cfg(test)]

mod impairments;
mod line;
mod round_trip;
mod tables;
mod transfer;
