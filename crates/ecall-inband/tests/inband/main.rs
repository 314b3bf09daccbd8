//! The modem, tested from outside over a simulated line.

#![cfg(test)]

mod impairments;
mod line;
mod tables;
mod transfer;
