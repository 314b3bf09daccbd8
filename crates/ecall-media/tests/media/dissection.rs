//! Our packets as tshark reads them.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use crate::lab::{AMR, AMR_WB, Lab, PCMU, SSRC, rtp, run, skip, speech};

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
