//! The media library, one module a behaviour.

#![cfg(test)]

mod amr_payloads;
mod bad_packets;
mod c_libraries;
mod codec_sets;
mod control;
mod dissection;
mod evs_failure;
mod evs_lab;
mod evs_modes;
mod evs_payloads;
mod jitter_buffer;
mod lab;
mod opencore;
mod resampling;
mod round_trip;
mod supplied_codecs;
mod wav_files;
