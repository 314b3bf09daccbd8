//! Offer and answer (RFC 3264, RFC 4867 8).

use ecall_sip::sdp::{Codec, Format, Negotiator, SdpError, Stream};

use crate::lab::random;

const PCMA: &str = "m=audio 6000 RTP/AVP 8\r\n";

pub(crate) fn negotiator() -> Negotiator {
    Negotiator::new("192.0.2.10:4000".parse().unwrap(), Codec::ALL, &mut random())
}

fn session(media: &str) -> Vec<u8> {
    format!("v=0\r\no=- 1 1 IN IP4 192.0.2.2\r\ns=-\r\nc=IN IP4 192.0.2.2\r\nt=0 0\r\n{media}")
        .into()
}

fn answer(media: &str) -> Result<(String, Stream), SdpError> {
    let (sdp, stream) = negotiator().answer(&session(media))?;
    Ok((String::from_utf8(sdp).unwrap(), stream))
}

#[test]
fn the_offer_has_the_lines_that_ts_34_229_1_c_47_checks() {
    let mut ours =
        Negotiator::new("[2001:db8::1]:4000".parse().unwrap(), Codec::ALL, &mut random());
    let offer = String::from_utf8(ours.offer()).unwrap();
    let kinds: String = offer.lines().map(|line| &line[..1]).collect();
    assert!(kinds.starts_with("voscbtmbbba"), "{offer}");
    for line in [
        "c=IN IP6 2001:db8::1",
        "m=audio 4000 RTP/AVP 96 97 98 99 8 0 100 101",
        "a=rtpmap:96 AMR-WB/16000/1",
    ] {
        assert!(offer.contains(&format!("{line}\r\n")), "{offer}");
    }
}

#[test]
fn an_answer_that_renumbers_the_codec_is_heard_under_both_numbers() {
    let media = "m=audio 6000 RTP/AVP 110\r\na=rtpmap:110 amr/8000\r\na=fmtp:110 mode-set=0, 7\r\n";
    let stream = negotiator().accept(&session(media)).unwrap();
    let Format { payload_type, codec, mode_set, .. } = stream.send_format;
    assert_eq!((payload_type, codec, mode_set), (110, Codec::Amr, Some(0x81)));
    let heard: Vec<_> = stream.receive_formats.iter().map(|format| format.payload_type).collect();
    assert_eq!(heard, [98, 110]);
}

#[test]
fn our_answer_takes_the_first_usable_format_and_refuses_other_media_in_place() {
    let (sdp, _) = answer(
        "m=video 7000 RTP/AVP 31\rm=audio 6000 RTP/AVP 100 101 10 102 8\r\n\
         a=rtpmap:100 EVS/16000\r\na=rtpmap:101 AMR/8000\r\na=fmtp:101 crc=1\r\n\
         a=rtpmap:102 AMR-WB/16000/1\r\na=fmtp:102 octet-align=1; mode-set=0,2\r\n\
         m=text 8000 RTP/AVP 98\r\n",
    )
    .unwrap();
    let media: Vec<_> = sdp.lines().filter(|line| line.starts_with("m=")).collect();
    assert_eq!(media, ["m=video 0 RTP/AVP 31", "m=audio 4000 RTP/AVP 102", "m=text 0 RTP/AVP 98"]);
    assert!(
        sdp.contains("a=fmtp:102 mode-set=0,2;") && sdp.contains(";octet-align=1\r\n"),
        "{sdp}"
    );
}

#[test]
fn direction_is_mirrored() {
    for (offered, answered) in [
        ("a=sendrecv", "a=sendrecv"),
        ("a=sendonly", "a=recvonly"),
        ("a=recvonly", "a=sendonly"),
        ("a=inactive", "a=inactive"),
        ("c=IN IP4 0.0.0.0", "a=recvonly"),
    ] {
        assert!(answer(&format!("{PCMA}{offered}")).unwrap().0.contains(answered), "{offered}");
    }
    assert!(!answer(&format!("a=inactive\r\n{PCMA}")).unwrap().1.sending);
}

#[test]
fn rtcp_goes_to_the_next_port_unless_the_peer_names_another() {
    for (line, address) in [
        ("", "192.0.2.2:6001"),
        ("a=rtcp:7000", "192.0.2.2:7000"),
        ("a=rtcp:7000 IN IP4 192.0.2.3", "192.0.2.3:7000"),
        ("a=rtcp:7000 IN IP4 0.0.0.0", "192.0.2.2:7000"),
    ] {
        assert_eq!(answer(&format!("{PCMA}{line}")).unwrap().1.remote_rtcp.to_string(), address);
    }
}

#[test]
fn a_peer_whose_resources_are_not_ready_is_asked_to_confirm_them() {
    for (status, asked) in [("none", true), ("sendrecv", false)] {
        let (sdp, _) = answer(&format!("{PCMA}a=curr:qos local {status}")).unwrap();
        assert!(sdp.contains(&format!("a=curr:qos remote {status}\r\n")), "{sdp}");
        assert_eq!(sdp.contains("a=conf:qos remote sendrecv\r\n"), asked);
    }
}

#[test]
fn the_version_rises_by_one_and_only_with_a_change() {
    let version =
        |sdp: Vec<u8>| String::from_utf8(sdp).unwrap().split(' ').nth(2).unwrap().to_owned();
    let mut ours = negotiator();
    assert_eq!([version(ours.offer()), version(ours.offer())], ["1", "1"]);
    assert_eq!(version(ours.answer(&session(PCMA)).unwrap().0), "2");
    assert!(ours.answer(&session("m=audio 6000 RTP/AVP 18")).is_err());
    assert_eq!(version(ours.offer()), "2");
}

#[test]
fn audio_that_we_cannot_run_is_refused() {
    for media in [
        "",
        "m=audio 0 RTP/AVP 8",
        "m=audio 6000 RTP/SAVP 8",
        "m=audio 6000 RTP/AVP 96\r\na=rtpmap:96 AMR/8000/2",
        "m=audio 6000 RTP/AVP 96\r\na=rtpmap:96 AMR/8000\r\na=fmtp:96 mode-set=8",
        "m=audio 6000 RTP/AVP 8\r\nc=IN IP6 2001:db8::2",
        "m=audio 6000 RTP/AVP 8\r\nc=IN IP4 224.0.0.1",
    ] {
        assert_eq!(answer(media).err(), Some(SdpError::NoAudio), "{media}");
    }
}

#[test]
fn sixteen_media_lines_and_a_slip_in_an_unread_line_are_borne() {
    assert!(answer(&format!("b=AS:much\r\nnoise\r\n{}", PCMA.repeat(16))).is_ok());
    assert_eq!(answer(&PCMA.repeat(17)).err(), Some(SdpError::Malformed));
    assert_eq!(answer("m=audio port").err(), Some(SdpError::Malformed));
}

#[test]
fn telephone_event_is_offered_at_each_clock_rate_and_kept_in_answers() {
    let offer = String::from_utf8(negotiator().offer()).unwrap();
    for line in ["100 telephone-event/16000\r\na=fmtp:100 0-15", "101 telephone-event/8000"] {
        assert!(offer.contains(line), "{offer}");
    }
    let events = "a=rtpmap:110 telephone-event/16000\r\na=rtpmap:111 TELEPHONE-EVENT/8000/1\r\n";
    for (offered, kept) in [("8 110 111", "8 111"), ("8 110", "8 110"), ("8", "8")] {
        let (sdp, _) = answer(&format!("m=audio 6000 RTP/AVP {offered}\r\n{events}")).unwrap();
        assert!(sdp.contains(&format!("RTP/AVP {kept}\r\n")), "{sdp}");
    }
}

#[test]
fn rtcp_is_off_only_if_both_its_rates_are_zero() {
    for (media, is_off) in [
        (format!("{PCMA}b=RS:0\r\nb=RR:0"), true),
        (format!("b=RS:0\r\nb=RR:0\r\n{PCMA}"), true),
        (format!("b=RS:0\r\nb=RR:0\r\n{PCMA}b=RR:2000"), false),
        (format!("{PCMA}b=RS:0"), false),
        (format!("{PCMA}b=RS:0\r\nb=RR:none"), false),
    ] {
        assert_eq!(answer(&media).unwrap().0.contains("b=RS:0\r\nb=RR:0\r\n"), is_off, "{media}");
    }
}

#[test]
fn an_offer_of_every_codec_gives_no_payload_type_a_second_meaning() {
    let mut ours = negotiator();
    let theirs = "m=audio 6000 RTP/AVP 96 97 100 98\r\na=rtpmap:96 EVS/16000\r\n\
        a=rtpmap:97 AMR/8000\r\na=rtpmap:100 AMR-WB/16000\r\na=rtpmap:98 telephone-event/8000\r\n";
    ours.answer(&session(theirs)).unwrap();
    let offer = String::from_utf8(ours.offer_every_codec()).unwrap();
    assert!(offer.contains(" RTP/AVP 97 100 127 99 8 0 98 126\r\n"), "{offer}");
    assert_eq!(String::from_utf8(ours.offer_every_codec()).unwrap(), offer);
}
