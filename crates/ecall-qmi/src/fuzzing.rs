//! The checks that `tests/fuzz` and the property tests share. They exist only for those.

use std::hint::black_box;

use crate::ctl::{self, ClientId};
use crate::wds::{IpVersion, Profile, Target};
use crate::{Framer, Header, Indication, Kind, MAX_FRAME, Message, Request, Service, Writer};
use crate::{dms, imsa, loc, nas, uim, voice, wda, wds};

/// Cuts `bytes` into messages, whole and in pieces of `piece` bytes, and reads each message.
///
/// # Panics
///
/// If the size of the pieces changes the messages, or the bytes hide a message that follows them.
pub fn stream(bytes: &[u8], piece: usize) {
    let header =
        Header { service: Service::NAS, client: 1, kind: Kind::Indication, transaction: 0, id: 7 };
    let last = Message::from_parts(header, &[]);
    let messages = frame(bytes, bytes.len(), &last);
    assert_eq!(messages, frame(bytes, piece, &last));
    assert_eq!(messages.last(), Some(&last));
    for message in &messages {
        let written = message.to_bytes();
        assert!(written.len() <= MAX_FRAME);
        assert_eq!(frame(&written, MAX_FRAME, &last).first(), Some(message));
        read_as_everything(message);
    }
}

/// Reads `bytes` as the TLVs of a response that reports success.
pub fn content(bytes: &[u8]) {
    let header =
        Header { service: Service::CTL, client: 0, kind: Kind::Response, transaction: 1, id: 0 };
    let success = Writer::new().tlv(0x02).u32(0);
    let tlvs = [success.finish().unwrap_or_default(), bytes].concat();
    read_as_everything(&Message::from_parts(header, &tlvs));
}

/// The messages in `bytes`, and in `last`, which comes after a pause.
fn frame(bytes: &[u8], piece: usize, last: &Message) -> Vec<Message> {
    let mut framer = Framer::default();
    let mut messages = Vec::new();
    let mut take = |framer: &mut Framer| {
        messages.extend(std::iter::from_fn(|| framer.next_message()).flatten());
    };
    for piece in bytes.chunks(piece.max(1)) {
        framer.push(piece);
        take(&mut framer);
    }
    while framer.abandon_frame().is_some() {
        take(&mut framer);
    }
    framer.push(&last.to_bytes());
    take(&mut framer);
    messages
}

/// Gives the message's TLVs to every reader, whichever message they came in.
fn read_as_everything(message: &Message) {
    fn response<T>(request: Request<T>, message: &Message) {
        black_box(request.read(message).is_ok());
    }
    fn indication<T>(kind: Indication<T>, message: &Message) {
        black_box((kind.read)(message.tlvs()).is_ok());
    }
    macro_rules! each {
        ($read:ident: $($kind:expr,)*) => { $($read($kind, message);)* };
    }
    black_box(format!("{message:?}"));
    each! { response:
        ctl::services(),
        ctl::allocate_client(Service::NAS),
        ctl::release_client(ClientId { service: Service::NAS, client: 1 }),
        dms::imei(),
        dms::operating_mode(),
        imsa::is_registered(),
        nas::system_info(),
        nas::nr_cell(),
        uim::get_card_status(),
        uim::file_layout(0x6F07),
        uim::read_file(0x6F07, 9),
        uim::read_record(0x6F3B, 1, 28),
        uim::authenticate(&[]),
        uim::open_channel(1, &[]),
        uim::send_apdu(1, 1, &[]),
        voice::dial(voice::Dial::TestEcall, "1"),
        voice::list_calls(),
        wda::format(None),
        wds::list_profiles(),
        wds::read_profile(1),
        wds::create_profile(&Profile::default()),
        wds::start(&Target::Profile(1), IpVersion::V4),
        wds::is_connected(),
        wds::current_settings(IpVersion::V4),
        wds::current_settings(IpVersion::V6),
    }
    each! { indication:
        ctl::CLIENT_REVOKED,
        dms::EVENT,
        imsa::REGISTRATION,
        loc::NMEA,
        loc::SENTENCE_TYPES,
        nas::SYSTEM_INFO,
        uim::CARD_STATUS,
        voice::CALL_STATUS,
        voice::HANDOVER,
        wds::SESSION_STATUS,
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    /// TLVs of the types in use. Most bytes are small, so that counts and flags are often sound.
    fn tlvs() -> impl Strategy<Value = Writer> {
        let byte = prop_oneof![3 => 0..4u8, 1 => any::<u8>()];
        vec((1..0x50u8, vec(byte, 0..40)), 0..24).prop_map(|tlvs| {
            tlvs.iter().fold(Writer::new(), |writer, (tag, value)| writer.tlv(*tag).bytes(value))
        })
    }

    fn message() -> impl Strategy<Value = Message> {
        let kind = prop_oneof![Just(Kind::Request), Just(Kind::Response), Just(Kind::Indication)];
        (0..4u8, any::<(u8, u8, u16)>(), kind, tlvs()).prop_map(|(service, numbers, kind, tlvs)| {
            let (client, transaction, id) = numbers;
            let (service, transaction) = (Service(service), transaction.into());
            Message::new(Header { service, client, kind, transaction, id }, &tlvs).unwrap()
        })
    }

    proptest! {
        #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..Config::default() })]

        #[test]
        fn no_content_makes_a_reader_panic(tlvs in tlvs()) {
            content(tlvs.finish().unwrap());
        }

        #[test]
        fn noise_between_messages_hides_none_of_them(
            parts in vec((vec(any::<u8>(), 0..20), message()), 1..4),
            piece in 1..64usize,
        ) {
            let bytes = parts.iter().flat_map(|(noise, it)| [noise.clone(), it.to_bytes()].concat());
            let mut sent: Vec<_> = parts.iter().map(|(_, message)| message.clone()).collect();
            let last = sent[0].clone();
            sent.push(last.clone());
            prop_assert_eq!(frame(&bytes.collect::<Vec<_>>(), piece, &last), sent);
        }

        #[test]
        fn a_damaged_stream_is_read_alike_in_any_pieces(
            messages in vec(message(), 1..3),
            (at, value, cut) in any::<(prop::sample::Index, u8, prop::sample::Index)>(),
            piece in 1..64usize,
        ) {
            let mut bytes: Vec<u8> = messages.iter().flat_map(Message::to_bytes).collect();
            *at.get_mut(&mut bytes) = value;
            bytes.remove(cut.index(bytes.len()));
            stream(&bytes, piece);
        }
    }
}
