//! The compact and the header-full payload of EVS (TS 26.445 A.2).
//!
//! A codec mode request is passed in and out as the byte of the header-full format.

use crate::codec::{Frame, FrameType};

/// The request that asks for nothing.
pub(super) const NO_REQUEST: u8 = 0xff;
/// A request for the AMR-WB IO mode, to which the mode's number is added.
pub(super) const IO_REQUEST: u8 = 0x90;
/// The requests that the three bits of a compact AMR-WB IO payload stand for (A.2.1.2.1).
const SHORT_REQUESTS: [u8; 8] = [0x90, 0x91, 0x92, 0x94, 0x95, 0x97, 0x98, NO_REQUEST];

/// The top bit of a header's byte tells a request from an entry of the table of contents.
const IS_REQUEST: u8 = 0x80;
/// The other bits of an entry (A.2.2.1.2).
const MORE_FOLLOW: u8 = 0x40;
const IO_MODE: u8 = 0x20;
const GOOD_QUALITY: u8 = 0x10;
const INDEX: u8 = 0x0f;

/// The most frames in a payload. We ask for at most 12, and the peer may add repeated ones.
const MAX_FRAMES: usize = 32;

/// The type of the one frame in `payload`, if its size is one of the compact format (A.2.1).
fn compact_type(payload: &[u8]) -> Option<FrameType> {
    // A frame of 2.8 kbit/s starts with a zero bit, and the header-full payload of an AMR-WB IO
    // silence descriptor, which has the same size, with a one (A.2.1.3).
    if payload.len() == 7 && payload[0] & IS_REQUEST != 0 {
        return None;
    }
    // The three bits of an AMR-WB IO request always fit in the frame's padding.
    let mut types = (0..=12).map(FrameType::Evs).chain((0..=8).map(FrameType::AmrWb));
    types.find(|it| it.bits().is_some_and(|bits| bits.div_ceil(8) == payload.len()))
}

/// A payload's codec mode request and its frames. `None` if it is malformed.
pub(crate) fn unpack(payload: &[u8], header_full_only: bool) -> Option<(u8, Vec<Frame>)> {
    match compact_type(payload).filter(|_| !header_full_only) {
        Some(io @ FrameType::AmrWb(_)) => {
            let mut data = vec![0; payload.len()];
            for (in_frame, in_payload) in compact_places(io) {
                copy_bit(payload, in_payload, &mut data, in_frame);
            }
            let request = SHORT_REQUESTS[usize::from(payload[0] >> 5)];
            Some((request, vec![Frame::new(io, data).ok()?]))
        }
        Some(primary) => Some((NO_REQUEST, vec![Frame::new(primary, payload.to_vec()).ok()?])),
        None => unpack_header_full(payload),
    }
}

/// Whatever follows the last frame is taken for padding.
fn unpack_header_full(mut payload: &[u8]) -> Option<(u8, Vec<Frame>)> {
    let mut request = NO_REQUEST;
    if payload.first()? & IS_REQUEST != 0 {
        request = *payload.split_off_first()?;
    }
    let last = payload.iter().take(MAX_FRAMES).position(|entry| entry & MORE_FOLLOW == 0)?;
    let entries = payload.split_off(..=last)?;
    let frames = entries.iter().map(|&entry| {
        let (frame_type, is_damaged) = match entry & (IS_REQUEST | IO_MODE) {
            0 => (FrameType::Evs(entry & INDEX), false),
            IO_MODE => (FrameType::AmrWb(entry & INDEX), entry & GOOD_QUALITY == 0),
            _ => return None,
        };
        let data = payload.split_off(..frame_type.bits()?.div_ceil(8))?;
        Some(Frame::new(frame_type, data.to_vec()).ok()?.damaged_if(is_damaged))
    });
    Some((request, frames.collect::<Option<_>>()?))
}

/// The payload of one frame, and of a request if there is one. It is compact where it can be.
pub(super) fn pack(frame: &Frame, request: Option<u8>, header_full_only: bool) -> Vec<u8> {
    if !header_full_only && let Some(payload) = pack_compact(frame, request) {
        return payload;
    }
    let mut payload = match frame.frame_type() {
        // In the AMR-WB IO mode the request is never left out (A.2.2.1.1).
        FrameType::AmrWb(index) => {
            vec![request.unwrap_or(NO_REQUEST), IO_MODE | GOOD_QUALITY | index]
        }
        primary => request.into_iter().chain([primary.index()]).collect(),
    };
    payload.extend(frame.data());
    while !header_full_only && compact_type(&payload).is_some() {
        payload.push(0);
    }
    payload
}

/// `None` if the compact format cannot carry this frame or this request.
fn pack_compact(frame: &Frame, request: Option<u8>) -> Option<Vec<u8>> {
    let frame_type = compact_type(frame.data()).filter(|it| *it == frame.frame_type())?;
    if !matches!(frame_type, FrameType::AmrWb(_)) {
        return request.is_none().then(|| frame.data().to_vec());
    }
    let short = SHORT_REQUESTS.iter().position(|it| *it == request.unwrap_or(NO_REQUEST))?;
    let mut payload = vec![0; frame.data().len()];
    payload[0] = (short as u8) << 5;
    for (in_frame, in_payload) in compact_places(frame_type) {
        copy_bit(frame.data(), in_frame, &mut payload, in_payload);
    }
    Some(payload)
}

/// Each bit's place in an AMR-WB IO frame, and in a compact payload. There the request comes first,
/// and the frame's first bit comes last (A.2.1.2.2).
fn compact_places(frame_type: FrameType) -> impl Iterator<Item = (usize, usize)> {
    let bits = frame_type.bits().unwrap_or(0);
    (0..bits).map(move |place| (place, 3 + (place + bits - 1) % bits))
}

fn copy_bit(from: &[u8], place: usize, to: &mut [u8], new_place: usize) {
    to[new_place / 8] |= (from[place / 8] << (place % 8) & 0x80) >> (new_place % 8);
}
