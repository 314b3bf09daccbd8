//! EVS in RTP (TS 26.445 annex A). The codec itself is not here: a program supplies it.

mod mode;
mod packer;
mod payload;

pub(crate) use packer::Packer;
pub(crate) use payload::unpack;
