//! The simulator, tested from outside.

#![cfg(test)]

mod card;
mod card_registration;
mod conformance;
mod demo;
mod inband;
mod modem;
mod modem_calls;
mod network;
mod operator;
mod registration;
mod serve;
mod sipp;
mod sipp_aka;
mod sockets;
mod steps;
mod tables;
mod ue;
