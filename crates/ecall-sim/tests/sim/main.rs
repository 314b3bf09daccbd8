//! The simulator, tested from outside.

#![cfg(test)]

mod card;
mod demo;
mod modem;
mod network;
mod registration;
mod serve;
mod sockets;
mod ue;
