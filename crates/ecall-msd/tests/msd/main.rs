//! The MSD library through its public interface.

#![cfg(test)]

mod damage;
mod display;
mod encoding;
mod extensions;
mod names;
mod round_trip;
mod track;
mod vectors;

use ecall_msd::{DecodeError, Msd};

/// The worked examples of the three editions of EN 15722.
const V1: &str =
    "015C0681D54970D65C3597CA0420C41464583ADE68AC52E9BB8413F149C07414FB414F6010180813E82181823230";
const V2: &str = "02251C0680E30A51439E2955D43800800437F80A3105669023F8A71166932185B004150043C040";
const V3: &str = "0324101A01C614A2873C52ABA870010010089AF166285C59A4C86408FE29C16C01054010F010";

fn decode(hex: &str) -> Result<Msd, DecodeError> {
    Msd::decode(&hex::decode(hex).unwrap())
}

fn example() -> Msd {
    decode(V3).unwrap()
}
