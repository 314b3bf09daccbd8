//! Our packets as tshark reads them.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator};

use crate::evs_lab::{EvsLab, RATES};
use crate::lab::{AMR, AMR_WB, Lab, PCMU, SSRC, address, rtp, run, skip, speech};

/// These fields of each packet, and last whatever tshark objects to.
fn dissect(packets: &[Vec<u8>], options: &[&str], fields: &[&str]) -> Option<Vec<String>> {
    let (folder, mut dump) = (tempfile::tempdir().unwrap(), String::new());
    for packet in packets {
        let bytes: Vec<String> = packet.iter().map(|byte| format!("{byte:02x}")).collect();
        writeln!(dump, "0000 {}", bytes.join(" ")).unwrap();
    }
    fs::write(folder.path().join("dump"), dump).unwrap();
    let [mut text2pcap, mut tshark] = ["text2pcap", "tshark"].map(Command::new);
    text2pcap.current_dir(&folder).args(["-u", "4000,5000", "dump", "capture"]);
    tshark.current_dir(&folder).args(["-n", "-r", "capture", "-T", "fields"]).args(options);
    tshark.args(fields.iter().chain(&["_ws.expert"]).flat_map(|field| ["-e", field]));
    let Some(output) = run(&mut text2pcap).and_then(|_| run(&mut tshark)) else {
        skip("the dissection of RTP and RTCP", "tshark is not installed");
        return None;
    };
    let text = String::from_utf8(output).unwrap();
    Some(text.lines().map(|line| line.trim_end().replace('\t', " ")).collect())
}

#[test]
fn both_packings_dissect_in_every_mode() {
    for (codec, band, name, sid) in [(AMR, "nb", "Narrowband", 8), (AMR_WB, "wb", "Wideband", 9)] {
        for (aligned, packing) in [(0, "BW-efficient"), (1, "octet aligned")] {
            let lab = |mode| Lab::new(codec, &format!("octet-align={aligned};mode-set={mode}"));
            let mut packets: Vec<_> =
                (0..sid).filter_map(|mode| lab(mode).send(&[0; 320])).collect();
            packets.extend(lab(0).send_all(&[0; 9600]).into_iter().flatten().last());
            let mode = format!("amr.mode:{name} AMR");
            let packing = format!("amr.encoding.version:RFC 3267 {packing}");
            let options =
                ["-d", "udp.port==5000,rtp", "-d", "rtp.pt==96,amr", "-o", &mode, "-o", &packing];
            let (request, frame_type) = (format!("amr.{band}.cmr"), format!("amr.{band}.toc.ft"));
            let fields = [&request, "amr.toc.f", &frame_type, "amr.toc.q"];
            let Some(lines) = dissect(&packets, &options, &fields) else { return };
            assert_eq!(lines, (0..=sid).map(|ft| format!("15 0 {ft} 1")).collect::<Vec<_>>());
        }
    }
}

/// Checks that tshark finds each EVS packet in the format `framing`, with no complaint, and that
/// its summary, which names the request and the frame, has the given words.
fn assert_evs(cases: Vec<(Vec<u8>, String)>, framing: &str, header_full_only: bool) {
    let (packets, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let setting = format!("evs.hf_only:{header_full_only}");
    let options = ["-d", "udp.port==5000,rtp", "-d", "rtp.pt==96,evs", "-o", &setting];
    let fields = ["_ws.col.Info", "evs.cmr_amr_io", "text", "rtp.p_type"];
    let Some(lines) = dissect(&packets, &options, &fields) else { return };
    assert_eq!(lines.len(), expected.len());
    for (line, words) in lines.iter().zip(expected) {
        let is_framed = line.contains(&format!("Framing Mode: {framing}"));
        assert!(is_framed && line.contains(&words) && line.ends_with(" 96"), "{words}: {line}");
    }
}

/// The primary frames, as tshark names them. The variable rate's first frame is of 2.8 kbit/s.
const PRIMARY: [&str; 12] =
    ["2.8", "7.2", "8.0", "9.6", "13.2", "16.4", "24.4", "32.0", "48.0", "64.0", "96.0", "128.0"];
const IO: [&str; 9] = ["6.6", "8.85", "12.65", "14.2", "15.85", "18.25", "19.85", "23.05", "23.85"];

/// A packet of speech at each rate and one of a pause, in the primary and in the AMR-WB IO mode.
fn evs_at_every_rate(fmtp: &str) -> [Vec<(Vec<u8>, String)>; 4] {
    let primary = |rate| EvsLab::new(&format!("br={rate};{fmtp}"));
    let io = |mode| EvsLab::new(&format!("evs-mode-switch=1;mode-set={mode};{fmtp}"));
    let names = RATES.into_iter().zip(PRIMARY);
    [
        names.map(|(rate, name)| (primary(rate).talk(), format!("Primary {name}"))).collect(),
        (0..).zip(IO).map(|(mode, name)| (io(mode).talk(), format!("AMR-WB IO {name}"))).collect(),
        vec![(primary("13.2").pause(), "SID".into())],
        vec![(io(0).pause(), "NO_REQ, AMR-WB IO 2.0 kbps SID".into())],
    ]
}

#[test]
fn evs_dissects_in_both_formats_at_every_rate() {
    let [primary, io, sid, io_sid] = evs_at_every_rate("");
    assert_evs([primary, io, sid].concat(), "Compact", false);
    let [padded, _, padded_sid, _] = evs_at_every_rate("cmr=1");
    assert_evs([padded, padded_sid, io_sid].concat(), "Header-full", false);
    // With its entry, a primary silence descriptor has seven bytes. tshark 4.0 takes those for a
    // compact frame even when it is told that there are none, so it cannot witness that one.
    let [primary, io, _, io_sid] = evs_at_every_rate("hf-only=1");
    assert_evs([primary, io, io_sid].concat(), "Header-full", true);
}

#[test]
fn our_evs_requests_dissect() {
    let asking = |fmtp: &str, words: &str| {
        let mut evs = EvsLab::new(fmtp);
        evs.receive_many(true);
        (evs.talk(), words.to_string())
    };
    let header_full = vec![
        asking("bw=nb", ", NB 9.6 kbps, Primary 24.4 kbps"),
        asking("br=5.9;bw=wb", ", WB 5.9 kbps (VBR), Primary 2.8 kbps"),
        asking("br=13.2-24.4;bw=swb", ", SWB 13.2 kbps, Primary 24.4 kbps"),
        asking("bw=fb", ", FB 16.4 kbps, Primary 24.4 kbps"),
        asking("evs-mode-switch=1;mode-set=3,8", "(mode-set 3), AMR-WB IO 23.85 kbps"),
    ];
    assert_evs(header_full, "Header-full", false);
    let compact = (0..).zip([0, 1, 2, 4, 5, 7, 8]).map(|(code, mode)| {
        asking(&format!("evs-mode-switch=1;mode-set={mode},8"), &format!("IO 23.85 {code}"))
    });
    assert_evs(compact.collect(), "Compact", false);
}

#[test]
fn our_offer_of_evs_dissects() {
    let codecs = [Codec::Evs, Codec::Pcma];
    let sdp = Negotiator::new(address(4000), &codecs, &mut Random::new([0; 32])).offer();
    let head = "INVITE sip:psap@example.com SIP/2.0\r\nContent-Type: application/sdp\r\n\r\n";
    let fields = ["sdp.mime.type", "sdp.sample_rate", "sdp.fmtp.parameter"];
    let packets = [[head.as_bytes(), &sdp].concat()];
    let Some(lines) = dissect(&packets, &["-d", "udp.port==5000,sip"], &fields) else { return };
    let names = "EVS,PCMA,telephone-event,telephone-event";
    let parameters = "br=5.9-24.4,bw=nb-swb,max-red=0,0-15,0-15";
    assert_eq!(lines, [format!("{names} 16000,8000,16000,8000 {parameters}")]);
}

#[test]
fn reports_and_the_bye_dissect() {
    let mut lab = Lab::new(PCMU, "");
    lab.receive(&rtp(SSRC, 1, 0, &[0; 160]));
    lab.receive(&rtp(SSRC, 4, 480, &[0; 160]));
    lab.send_all(&speech(8000, 200));
    lab.session.close(lab.now);
    let packets = [lab.reports[0].1.clone(), lab.session.poll_transmit().unwrap().2];
    let fields = ["rtcp.pt", "rtcp.sdes.type", "rtcp.length_check", "rtcp.ssrc.cum_nr"];
    let Some(lines) = dissect(&packets, &["-d", "udp.port==5000,rtcp"], &fields) else { return };
    assert_eq!(lines, ["200,202 1,0 1 2", "200,202,203 1,0 1"]);
}
