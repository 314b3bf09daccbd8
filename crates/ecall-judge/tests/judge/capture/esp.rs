//! When an ICV is faulted, and when a message counts as sent in the clear.

use std::time::Duration;

use aes::Aes128;
use aes::cipher::block_padding::NoPadding;
use aes::cipher::{BlockEncryptMut, KeyIvInit};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use ecall_aka::{Algorithm, Keys};
use ecall_judge::capture::{Reader, Secrets};
use ecall_judge::findings::{Flaw, Packet};
use etherparse::PacketBuilder;
use hmac::{Hmac, Mac};
use sha1::Sha1;

use super::{RAW, ipv4, message, pcap, udp, udp_to};

const UE: [u8; 4] = [192, 0, 2, 1];
const PCSCF: [u8; 4] = [192, 0, 2, 2];
const BAD: Option<Flaw> = Some(Flaw::BadIntegrity);

fn subscriber() -> Algorithm {
    Algorithm::milenage(&[1; 16], &[2; 16])
}

/// A 401 in the clear that names `spi`, and its keys.
fn challenge(spi: u8) -> (Vec<u8>, Keys) {
    let (challenge, keys) = subscriber().vector([spi; 16], 0x1234_5678_9abc, [0x80, 0]);
    let nonce = BASE64_STANDARD.encode([challenge.rand, challenge.autn].concat());
    let text = format!(
        "SIP/2.0 401 Unauthorized\r\nWWW-Authenticate: Digest nonce=\"{nonce}\"\r\n\
         Security-Server: ipsec-3gpp;alg=hmac-sha-1-96;spi-c=99;spi-s={spi}\r\n\r\n"
    );
    let mut packet = Vec::new();
    PacketBuilder::ipv4(PCSCF, UE, 64).udp(5060, 5060).write(&mut packet, text.as_bytes()).unwrap();
    (packet, keys)
}

/// The UE's ESP packet under HMAC-SHA-1-96, with AES-CBC if `ck` is given.
fn sealed(spi: u8, ik: &[u8], ck: Option<&[u8]>, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let pad_len = ((16 - (payload.len() + 2) % 16) % 16) as u8;
    let mut text: Vec<u8> =
        payload.iter().copied().chain(1..=pad_len).chain([pad_len, protocol]).collect();
    if let Some(ck) = ck {
        let (cipher, length) =
            (cbc::Encryptor::<Aes128>::new_from_slices(ck, &[5; 16]), text.len());
        cipher.unwrap().encrypt_padded_mut::<NoPadding>(&mut text, length).unwrap();
        text.splice(..0, [5; 16]);
    }
    let mut esp = [&[0, 0, 0, spi, 0, 0, 0, 1], &text[..]].concat();
    let mac = Hmac::<Sha1>::new_from_slice(&[ik, &[0; 4]].concat()).unwrap();
    esp.extend(&mac.chain_update(&esp).finalize().into_bytes()[..12]);
    let mut packet = ipv4(50, &esp);
    packet[12..20].copy_from_slice([UE, PCSCF].as_flattened());
    packet
}

fn transport_mode(spi: u8, ik: &[u8], ck: Option<&[u8]>, number: u32) -> Vec<u8> {
    sealed(spi, ik, ck, 17, &udp(&message(number))[20..])
}

fn read(secrets: Secrets, frames: &[Vec<u8>]) -> (Vec<Packet>, Vec<String>) {
    let file = pcap(RAW, Duration::from_secs(1), frames);
    let mut reader = Reader::new(&file[..], Some(secrets));
    (reader.by_ref().collect(), reader.coverage().notes())
}

fn flaws(secrets: Secrets, frames: &[Vec<u8>]) -> Vec<Option<Flaw>> {
    read(secrets, frames).0.iter().map(|packet| packet.flaw).collect()
}

#[test]
fn a_wrong_icv_is_a_flaw_of_that_message_alone() {
    let (challenge, keys) = challenge(7);
    for ck in [None, Some(keys.ck())] {
        let mut frames = vec![challenge.clone()];
        frames.extend((1..=12).map(|number| transport_mode(7, &[9; 16], ck, number)));
        frames.extend([transport_mode(7, keys.ik(), ck, 13), transport_mode(7, &[9; 16], ck, 14)]);
        let expected = [&[None][..], &[BAD; 12], &[None, BAD]].concat();
        assert_eq!(flaws(Secrets::Subscriber(subscriber()), &frames), expected);
        assert_eq!(flaws(Secrets::Session(keys.clone()), &frames), expected);
    }
}

#[test]
fn keys_that_are_not_known_to_be_right_fault_nothing() {
    let ((first, old), (second, new)) = (challenge(7), challenge(8));
    let frames = [first, transport_mode(7, old.ik(), None, 1)];
    let other_card = Algorithm::milenage(&[3; 16], &[2; 16]);
    assert_eq!(flaws(Secrets::Subscriber(other_card), &frames), [None; 2]);

    // The old association lives on after a challenge, and its own was not captured.
    let midway = [second.clone(), transport_mode(7, old.ik(), None, 1)];
    assert_eq!(flaws(Secrets::Subscriber(subscriber()), &midway), [None; 2]);

    // The keys that were given are those of the first challenge only.
    let both = [&frames[..], &[second, transport_mode(8, new.ik(), None, 2)]].concat();
    assert_eq!(flaws(Secrets::Session(old), &both), [None; 4]);
}

#[test]
fn the_keys_of_the_last_challenge_are_wrong_on_a_new_association() {
    let ((first, old), (second, _)) = (challenge(7), challenge(8));
    let frames = [first, second, transport_mode(8, old.ik(), None, 1)];
    assert_eq!(flaws(Secrets::Subscriber(subscriber()), &frames), [None, None, BAD]);
}

#[test]
fn given_keys_that_fit_nothing_get_a_note() {
    let (_, keys) = challenge(7);
    let (packets, notes) = read(Secrets::Session(keys), &[transport_mode(7, &[9; 16], None, 1)]);
    assert_eq!(packets[0].flaw, BAD);
    assert!(notes[0].contains("an --ik that fits no packet"), "{notes:?}");
}

#[test]
fn tunnel_mode_through_a_nat_is_decrypted_and_counts_as_protected() {
    let (challenge, keys) = challenge(7);
    let esp = sealed(7, keys.ik(), Some(keys.ck()), 4, &udp(&message(1)));
    let mut in_udp = udp_to(4500, &esp[20..]);
    in_udp[16..20].copy_from_slice(&PCSCF);
    let (packets, notes) = read(Secrets::Subscriber(subscriber()), &[challenge, in_udp]);
    assert_eq!((&packets[1].bytes, packets[1].protected), (&message(1), Some(true)));
    assert_eq!((packets[1].flaw, notes), (None, vec![]));
}

#[test]
fn a_message_is_in_the_clear_only_where_the_capture_would_show_esp() {
    let (challenge, keys) = challenge(7);
    let no_keys = || Secrets::Subscriber(Algorithm::xor(&[0; 16]));
    let clear = udp(&message(1));
    let (packets, notes) = read(no_keys(), &[challenge.clone(), clear.clone()]);
    assert_eq!(packets[1].protected, None);
    assert!(notes[0].starts_with("offers of IPsec with no ESP after them"), "{notes:?}");

    // ESP that comes later, or that no key opens, shows it all the same.
    let closed = transport_mode(7, keys.ik(), Some(keys.ck()), 2);
    assert_eq!(read(no_keys(), &[challenge, clear.clone(), closed]).0[1].protected, Some(false));

    let on_bearer = [&[0x30, 255, 0, clear.len() as u8, 0, 0, 0, 1], &clear[..]].concat();
    assert_eq!(read(no_keys(), &[udp_to(2152, &on_bearer)]).0[0].protected, Some(false));
}
