//! Offer and answer for EVS (TS 26.445 A.3).

use ecall_sip::sdp::{Codec, EvsLimits, EvsParameters, EvsRequests, Negotiator, Stream};

use crate::lab::random;
use crate::sdp::negotiator;

const NB: u8 = 0;
const WB: u8 = 1;
const SWB: u8 = 2;
const FB: u8 = 3;

fn with_evs(local: &str) -> Negotiator {
    Negotiator::new(local.parse().unwrap(), &[Codec::Evs, Codec::AmrWb], &mut random())
}

fn ours() -> Negotiator {
    with_evs("192.0.2.10:4000")
}

/// The peer's description: EVS under `number`, and then AMR-WB.
fn theirs(number: u8, fmtp: &str) -> String {
    format!(
        "v=0\r\nc=IN IP4 192.0.2.2\r\nm=audio 6000 RTP/AVP {number} 96 100\r\n\
         a=rtpmap:{number} EVS/16000\r\na=fmtp:{number} {fmtp}\r\n\
         a=rtpmap:96 AMR-WB/16000\r\na=rtpmap:100 telephone-event/16000\r\n"
    )
}

fn answer(offer: &str) -> (String, Stream) {
    let (sdp, stream) = ours().answer(offer.as_bytes()).unwrap();
    (String::from_utf8(sdp).unwrap(), stream)
}

fn agreed(fmtp: &str) -> EvsParameters {
    answer(&theirs(110, fmtp)).1.send_format.evs.unwrap()
}

/// The rates, by number, that are allowed at a bandwidth.
fn rates(limits: EvsLimits, bandwidth: u8) -> Vec<u8> {
    (0..=u8::MAX).filter(|rate| limits.allows(*rate, bandwidth)).collect()
}

#[test]
fn the_offer_has_evs_first_and_the_bandwidth_of_ts_26_114_table_a_15_1() {
    for (local, bandwidth) in [("192.0.2.10:4000", 42), ("[2001:db8::1]:4000", 50)] {
        let offer = String::from_utf8(with_evs(local).offer()).unwrap();
        for lines in [
            &format!("m=audio 4000 RTP/AVP 102 96 97 100\r\nb=AS:{bandwidth}\r\n"),
            "a=rtpmap:102 EVS/16000\r\na=fmtp:102 br=5.9-24.4;bw=nb-swb;max-red=0\r\n",
            "a=rtpmap:100 telephone-event/16000\r\n",
        ] {
            assert!(offer.contains(lines), "{offer}");
        }
    }
}

#[test]
fn without_the_codec_evs_is_neither_offered_nor_taken() {
    let (mut plain, sdp) = (negotiator(), theirs(110, "br=13.2"));
    assert!(!String::from_utf8(plain.offer()).unwrap().contains("EVS"));
    assert_eq!(plain.accept(sdp.as_bytes()).unwrap().send_format.codec, Codec::AmrWb);
    assert_eq!(plain.answer(sdp.as_bytes()).unwrap().1.send_format.codec, Codec::AmrWb);
    assert!(!String::from_utf8(plain.offer_every_codec()).unwrap().contains("EVS"));
}

#[test]
fn the_answer_repeats_mirrors_or_narrows_each_parameter() {
    for (offered, answered, bandwidth) in [
        ("max-red=220", "br=5.9-24.4;bw=nb-fb;", 42),
        ("br=13.2; bw=swb; max-red=220", "br=13.2;bw=swb;", 41),
        ("BR=8.0-13.2; bw=NB-wb; mode-set=0,1,2", "br=8-13.2;bw=nb-wb;mode-set=0,1,2;", 30),
        ("bw=swb", "br=9.6-24.4;bw=swb;", 42),
        ("br=32-128;bw=fb", "br=32-128;bw=fb;", 145),
        ("br-send=48;br-recv=7.2-64;bw=wb", "br-send=7.2-24.4;br-recv=48;bw=wb;", 65),
        ("br=9.6;bw-send=nb;bw-recv=wb", "br=9.6;bw-send=wb;bw-recv=nb;", 41),
        ("br-send=9.6;br-recv=9.6;bw=wb", "br-send=9.6;br-recv=9.6;bw=wb;", 41),
        (
            "br=8;bw=wb;cmr=-1;dtx=0;evs-mode-switch=1;hf-only=1",
            "br=8;bw=wb;hf-only=1;evs-mode-switch=1;dtx=0;cmr=-1;",
            41,
        ),
        ("br=8;bw=wb;dtx=1;hf-only=0", "br=8;bw=wb;hf-only=0;dtx=1;", 41),
        ("br=8;bw=wb;dtx-recv=0;ch-aw-recv=3;ch-send=1;octet-align=1;new=x", "br=8;bw=wb;", 41),
    ] {
        let (sdp, _) = answer(&theirs(110, offered));
        for lines in [
            format!("RTP/AVP 110 100\r\nb=AS:{bandwidth}\r\n"),
            format!("a=fmtp:110 {answered}max-red=0\r\n"),
        ] {
            assert!(sdp.contains(&lines), "{offered}: {sdp}");
        }
    }
}

#[test]
fn the_stream_has_what_was_agreed_as_seen_from_our_side() {
    let evs = agreed("br-send=7.2-9.6;br-recv=13.2-16.4;bw-send=nb-swb;bw-recv=wb-fb");
    assert_eq!([NB, WB, FB].map(|band| rates(evs.send, band)), [vec![], vec![4, 5], vec![5]]);
    assert_eq!([NB, SWB, 4].map(|band| rates(evs.receive, band)), [vec![1, 2, 3], vec![3], vec![]]);
    assert!(evs.dtx && !evs.header_full_only && !evs.starts_in_io_mode);
    assert_eq!((evs.requests, evs.channel_aware), (EvsRequests::WhenNeeded, 0));

    assert!(!agreed("dtx=0").dtx && !agreed("dtx-recv=0").dtx && agreed("dtx-recv=1").dtx);
    assert!(agreed("hf-only=1").header_full_only && agreed("evs-mode-switch=1").starts_in_io_mode);
    assert_eq!(agreed("cmr=-1").requests, EvsRequests::OnlyInIoMode);
    assert_eq!(agreed("cmr=1").requests, EvsRequests::InEveryPacket);
    assert_eq!(agreed("ch-aw-recv=5").channel_aware, 5);
}

#[test]
fn a_format_that_we_cannot_run_gives_way_to_amr_wb() {
    let wrong = "br=12.2 br=13.2-5.9 br= bw=uwb br=5.9;bw=swb br=32;bw=nb br-send=8;bw-send=fb \
                 br=8;br-recv=9.6 hf-only=2 dtx=yes cmr=2 ch-aw-recv=4 mode-set=9 ch-send=2 \
                 ch-recv=2 channels=2";
    let rtpmaps = ["EVS/16000/2", "EVS/32000"].map(|it| theirs(102, "").replace("EVS/16000", it));
    for sdp in wrong.split(' ').map(|fmtp| theirs(102, fmtp)).chain(rtpmaps) {
        assert_eq!(answer(&sdp).1.send_format.codec, Codec::AmrWb, "{sdp}");
        assert_eq!(ours().accept(sdp.as_bytes()).unwrap().send_format.codec, Codec::AmrWb, "{sdp}");
    }
    let mono = theirs(102, "").replace("EVS/16000", "evs/16000/1");
    assert_eq!(answer(&mono).1.send_format.codec, Codec::Evs);
}

#[test]
fn the_peers_answer_holds_in_both_directions_and_within_our_offer() {
    // The second answer wrongly takes another number, and leaves out `br` and `bw`.
    for (number, fmtp, highest) in
        [(102, "br=5.9-13.2;bw=nb-wb;hf-only=1", 4), (110, "hf-only=1", 6)]
    {
        let mut negotiator = ours();
        negotiator.offer();
        let stream = negotiator.accept(theirs(number, fmtp).as_bytes()).unwrap();
        let evs = stream.send_format.evs.unwrap();
        assert_eq!((rates(evs.send, WB).pop(), rates(evs.send, FB)), (Some(highest), vec![]));
        let heard = stream.receive_formats[0];
        assert_eq!((heard.payload_type, heard.evs), (102, Some(evs)));
        assert!(evs.header_full_only);
    }
}
