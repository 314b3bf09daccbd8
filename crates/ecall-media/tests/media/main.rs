//! The media library, one module a behaviour.

#![cfg(test)]

mod amr_payloads;
mod bad_packets;
mod control;
mod dissection;
mod evs_lab;
mod evs_modes;
mod evs_payloads;
mod jitter_buffer;
mod lab;
mod opencore;
mod resampling;
mod round_trip;
mod wav_files;
