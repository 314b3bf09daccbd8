//! The simulator, tested from outside.

#![cfg(test)]

mod agreement;
mod card;
mod card_registration;
mod conformance;
mod demo;
mod inband;
mod listen;
mod modem;
mod modem_calls;
mod modem_health;
mod network;
mod operator;
mod own_cases;
mod qmi;
mod qmi_bearers;
mod qmi_calls;
mod qmi_card;
mod qmi_driver;
mod qmicli;
mod reference_ue;
mod registration;
mod serve;
mod serve_modem;
mod sipp;
mod sipp_aka;
mod sockets;
mod steps;
mod tables;
mod ue;
