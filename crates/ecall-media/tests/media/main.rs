//! The media library, one module a behaviour.

#![cfg(test)]

mod resampling;
mod wav_files;
