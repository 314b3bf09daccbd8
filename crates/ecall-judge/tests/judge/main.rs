//! The capture reader and the checks, tested from outside.

#![cfg(test)]

mod capture;
mod cases;
mod checks;
mod expected;
